// The top of a tenant's page: what went wrong, what to use, and whether it is done.
"use strict";

const LIMIT_WORDS = {
  trials: ({ used, most }) => ["Trials", `${used} of ${most}`],
  budget: ({ used, most }) => ["Budget", `${formatSeconds(used)} of ${formatSeconds(most)}`],
  member: ({ used, most }) => ["Its member's budget", `${formatSeconds(used)} of ${formatSeconds(most)}`],
};
const CONFIG_FORMATS = {
  JSON: (config) => JSON.stringify(config, null, 2),
  Arguments: (config) =>
    Object.entries(config)
      .map(([name, value]) => shellWord(`--${name}=${typeof value === "string" ? value : JSON.stringify(value)}`))
      .join(" \\\n"),
};
let configFormat = "JSON";

const formatInterval = ([low, high], digits) => `${formatNumber(low, digits)} to ${formatNumber(high, digits)}`;

function showError({ card, error }) {
  const node = byId("error");
  node.hidden = !error;
  if (!error || !isStale(node, [card.tenant, card.state, card.state === "failed" && card.reason, error])) return;
  const hasFailed = card.state === "failed";
  node.replaceChildren(
    element("h2", {}, hasFailed ? "This tenant has failed" : "Every trial so far has failed"),
    element("p", { className: "failure" }, hasFailed ? card.reason : ""),
    element("pre", {}, error.log),
    error.trial_id === null ? "" : trialLink(error.trial_id, `All about trial ${error.trial_id}`),
  );
  const log = node.querySelector("pre");
  log.scrollTop = log.scrollHeight;
}

function showRecommendation({ card, best, insights, trade_offs }) {
  const [node, advised] = [byId("recommendation"), best && insights?.recommended];
  const chosen = advised || (best && { ...best, trial_id: best.id });
  const reported = best && [best.id, best.value];
  if (!isStale(node, [card.tenant, chosen && { ...chosen, seconds: 0 }, reported, trade_offs?.shortfall])) return;
  if (!chosen) return node.replaceChildren(note(trade_offs?.shortfall ? `Nothing, since ${trade_offs.shortfall}.` : "There is no result yet."));
  const text = element("pre", {}, CONFIG_FORMATS[configFormat](chosen.config));
  const format = selectOf(Object.fromEntries(Object.keys(CONFIG_FORMATS).map((name) => [name, name])));
  const onchange = () => (text.textContent = CONFIG_FORMATS[(configFormat = format.value)](chosen.config));
  Object.assign(format, { value: configFormat, ariaLabel: "Format", onchange });
  const copy = element("button", { className: "primary", onclick: () => copyText(text, copy) }, "Copy");
  const onclick = ({ target }) => downloadCheckpoint(target, chosen.trial_id);
  const canFetch = (advised ? advised.checkpoint : best.has_checkpoint) && !report;
  const which = chosen.trial_id === best.id ? "" : " --recommended";
  node.replaceChildren(
    element(
      "p",
      { className: "lead" },
      element("b", {}, formatNumber(chosen.value)),
      ` ${card.metric}${advised ? ` expected (${formatInterval(chosen.interval)})` : ""}, from `,
      trialLink(chosen.trial_id, `trial ${chosen.trial_id}`),
    ),
    advised && chosen.trial_id !== best.id
      ? note(trialLink(best.id, `Trial ${best.id}`), ` reported ${formatNumber(best.value)}, but was probably lucky.`)
      : "",
    text,
    element("div", { className: "buttons" }, copy, format, canFetch ? element("button", { onclick }, "Download checkpoint") : ""),
    canFetch ? note(element("code", {}, `mmt best ${serverAddress()} ${shellWord(card.tenant)}${which} -o model`)) : "",
  );
}

/** Beyond loopback, a page without TLS gets no clipboard. */
async function copyText(node, button) {
  getSelection().selectAllChildren(node);
  const byCommand = () => document.execCommand("copy");
  const isCopied = await (navigator.clipboard?.writeText(node.textContent).then(() => true, byCommand) ?? byCommand());
  button.textContent = isCopied ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

function showProgress({ card, progress, insights }) {
  const [node, outlook] = [byId("progress"), insights?.outlook];
  if (!isStale(node, [card.state, card.reason, progress, outlook])) return;
  const bars = progress.limits.map((limit) => {
    const [title, amount] = LIMIT_WORDS[limit.kind](limit);
    const bar = element("progress", { max: limit.most, value: limit.used, ariaLabel: title });
    return element("div", { className: "limit" }, title, element("span", { className: "note" }, amount), bar);
  });
  const [verdict, detail] = verdictOn(card, progress);
  node.replaceChildren(
    element("p", { className: "lead" }, element("b", {}, verdict), ` ${detail}`),
    ["active", "paused"].includes(card.state) ? note(`It is ${card.reason}.`) : "",
    ...bars,
    progress.target === null ? "" : note(`It ends when ${card.metric} reaches ${formatNumber(progress.target)}.`),
    outlook ? element("p", {}, outlookInWords(card, outlook)) : "",
  );
}

function verdictOn({ state, reason }, { limits, seconds_left, worker_seconds_left }) {
  if (state === "finished") return ["Yes.", `It has ${reason.replace(/^ran /, "run ")}.`];
  if (state === "failed" || state === "cancelled") return ["No.", `It has ${state === "failed" ? "failed" : "been cancelled"}.`];
  if (worker_seconds_left === null) return ["Not yet.", limits.length ? "" : "It has no limit on trials or time."];
  const work = `${formatSeconds(worker_seconds_left)} of worker time`;
  if (seconds_left === null) return ["Not yet.", `About ${work} is left.`];
  return [`About ${formatSeconds(seconds_left)} left`, `at its present pace, for ${work}.`];
}

function outlookInWords({ metric, mode }, { gain, interval }) {
  const verb = mode === "min" ? "lower" : "raise";
  return `One more hour of worker time should ${verb} ${metric} by ${formatNumber(gain, 3)} (${formatInterval(interval, 3)}).`;
}
