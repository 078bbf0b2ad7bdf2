// The changes that people make to a pool. Forms live in a dialog, which no refresh touches.
"use strict";

const SETTINGS = {
  weight: "Weight",
  min_share: "Guaranteed share, 0 to 1",
  max_workers: "Most workers",
  max_trials: "Most trials",
  budget: "Budget, in worker seconds",
  target: "Target",
  tolerance: "Tolerance",
  timeout: "Timeout of a trial, in seconds",
};

const tenantPath = (name) => `tenants/${encodeURIComponent(name)}`;
const numberOrNull = (input) => (input.value === "" ? null : Number(input.value));
const numberInput = (value = "") => element("input", { type: "number", step: "any", value });
const labelled = (text, input) => element("label", {}, text, input);

async function change(method, path, body) {
  const answer = await request(method, path, body);
  document.dispatchEvent(new Event("poolchange"));
  return answer;
}

/** Each action is a button. A refusal is shown beside the fields, and an action's `next` gives a form to follow. */
function openForm({ title, note, fields = [], actions = [] }) {
  const dialog = byId("dialog");
  const refusal = element("p", { role: "alert" });
  const buttons = actions.map(({ text, className = "" }) => element("button", { className }, text));
  const close = element("button", { type: "button", onclick: () => dialog.close() }, "Close");
  const form = element(
    "form",
    {},
    element("div", {}, element("h1", {}, title), element("p", { className: "note" }, note)),
    element("div", { className: "fields", hidden: !fields.length }, ...fields),
    refusal,
    element("div", { className: "buttons" }, ...buttons, close),
  );
  form.onsubmit = async (event) => {
    event.preventDefault();
    const action = actions[buttons.indexOf(event.submitter)];
    if (!action) return;
    for (const button of buttons) button.disabled = true;
    try {
      const answer = await action.run();
      if (action.next) openForm(action.next(answer));
      else dialog.close();
    } catch (error) {
      refusal.textContent = error.message;
    }
    for (const button of buttons) button.disabled = false;
  };
  dialog.replaceChildren(form);
  if (!dialog.open) dialog.showModal();
}

async function pauseOrResume(name, verb) {
  try {
    await change("POST", `${tenantPath(name)}/${verb}`);
  } catch (error) {
    openForm({ title: `Could not ${verb} ${name}`, note: error.message });
  }
}

function cancelTenant({ card }) {
  const run = () => change("POST", `${tenantPath(card.tenant)}/cancel`);
  openForm({
    title: `Cancel ${card.tenant}?`,
    note: "This ends the tenant for good. Its results stay.",
    actions: [{ text: "Cancel for good", className: "danger", run }],
  });
}

/** Only what was edited is sent, so that somebody else's change in the meantime stays. */
function numberFields(labels, values, ceilings = {}) {
  const inputs = Object.keys(labels).map((key) => {
    const bounds = key in ceilings ? { max: ceilings[key], required: true } : {};
    return [key, Object.assign(numberInput(values[key] ?? ""), bounds)];
  });
  const labelOf = (key) => labels[key] + (key in ceilings ? `, at most ${ceilings[key]}` : "");
  const isEdited = ([key, input]) => numberOrNull(input) !== (values[key] ?? null);
  return {
    fields: inputs.map(([key, input]) => labelled(labelOf(key), input)),
    edits: () => Object.fromEntries(inputs.filter(isEdited).map(([key, input]) => [key, numberOrNull(input)])),
  };
}

function editSettings({ card, settings, ceilings, allowed }, { is_operator }) {
  const labels = Object.fromEntries(allowed.settings.map((key) => [key, SETTINGS[key]]));
  const { fields, edits } = numberFields(labels, settings, ceilings);
  const others = element("input", { placeholder: '{"searcher": "random"}' });
  const run = () => {
    const changes = { ...edits(), ...JSON.parse(others.value || "{}") };
    return Object.keys(changes).length ? change("PATCH", tenantPath(card.tenant), changes) : null;
  };
  openForm({
    title: `Settings of ${card.tenant}`,
    note: "An empty field lifts its limit.",
    fields: [...fields, ...(is_operator ? [labelled("Others, as JSON", others)] : [])],
    actions: [{ text: "Save", className: "primary", run }],
  });
}

/** Each as its name, its kind and its arguments. */
const rangesOf = ({ space }) =>
  Object.entries(space)
    .map(([name, entry]) => [name, ...(Object.entries(entry ?? {})[0] ?? [])])
    .filter(([, kind]) => /(uniform|randint)$/.test(kind));

/** `proposed` has bounds to begin with, by name. */
function widenSpace(view, proposed = {}) {
  const rows = rangesOf(view).map(([name, kind, [lower, upper, ...rest]]) => {
    const [low, high] = (proposed[name] ?? [lower, upper]).map((bound) => numberInput(bound));
    Object.assign(low, { max: lower, required: true });
    Object.assign(high, { min: upper, required: true });
    const entry = () => [name, { [kind]: [Number(low.value), Number(high.value), ...rest] }];
    return { fields: [labelled(`${name} from`, low), labelled(`${name} to`, high)], entry };
  });
  const run = () => {
    const config_space = { ...view.space, ...Object.fromEntries(rows.map(({ entry }) => entry())) };
    return change("PATCH", tenantPath(view.card.tenant), { config_space });
  };
  openForm({
    title: `Widen the ranges of ${view.card.tenant}`,
    note: "The results so far stay. A range cannot be narrowed again.",
    fields: rows.flatMap(({ fields }) => fields),
    actions: [{ text: "Widen", className: "primary", run }],
  });
}

function queueTrial({ card, axes, choices }) {
  const inputs = axes.slice(1).map((axis) => {
    if (!axis.labels) return [axis, Object.assign(numberInput(), { placeholder: `${axis.low} to ${axis.high}` })];
    const options = axis.labels.map((label, index) => new Option(label, index));
    return [axis, element("select", {}, new Option(""), ...options)];
  });
  const run = () => {
    const filled = inputs.filter(([, input]) => input.value !== "");
    const valueOf = (axis, input) => (axis.labels ? choices[axis.name][input.value] : Number(input.value));
    const config = Object.fromEntries(filled.map(([axis, input]) => [axis.name, valueOf(axis, input)]));
    return change("POST", `${tenantPath(card.tenant)}/queue`, { config, again: true });
  };
  openForm({
    title: `Queue a trial for ${card.tenant}`,
    note: "It runs next. What you leave empty takes the middle of its range.",
    fields: inputs.map(([axis, input]) => labelled(axis.name, input)),
    actions: [{ text: "Queue", className: "primary", run }],
  });
}

function editTrial({ card, resource_attr }, trial) {
  const path = `trials/${trial.id}`;
  const [value, resource] = [numberInput(trial.value ?? ""), numberInput()];
  const correct = () =>
    change("POST", `${path}/correct`, { value: numberOrNull(value), resource: numberOrNull(resource) });
  const forget = () =>
    change("DELETE", `${path}/results?${new URLSearchParams(resource.value ? { resource: resource.value } : {})}`);
  const isOver = !["running", "paused", "requeued"].includes(trial.state);
  const about = resource_attr
    ? `With ${resource_attr} empty, Correct replaces the best result, and Forget deletes all results.`
    : "Correct replaces the result, and Forget deletes it.";
  const fields = [labelled(card.metric, value), ...(resource_attr ? [labelled(resource_attr, resource)] : [])];
  openForm({
    title: `Trial ${trial.id} of ${card.tenant}`,
    note: trial.has_results ? about : "It has no result.",
    fields: trial.has_results ? fields : [],
    actions: [
      trial.has_results && { text: "Correct", className: "primary", run: correct },
      !isOver && { text: "Stop", run: () => change("POST", `${path}/stop`) },
      trial.has_results && { text: "Forget", className: "danger", run: forget },
      { text: "Mark infeasible", className: "danger", run: () => change("POST", `${path}/infeasible`) },
    ].filter(Boolean),
  });
}

const readOnly = (label, value) => labelled(label, element("input", { readOnly: true, value }));
