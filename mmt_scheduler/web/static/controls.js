// The changes that people make to a pool. Forms live in a dialog, which no refresh touches.
"use strict";

const SETTINGS = {
  weight: "Weight",
  min_share: "Guaranteed share, 0 to 1",
  max_workers: "Most workers",
  max_trials: "Most trials",
  budget: "Budget, in worker seconds",
  target: "Target",
  timeout: "Timeout of a trial, in seconds",
};
const NEW_TENANT = {
  name: "vision",
  metric: "accuracy",
  mode: "max",
  config_space: { learning_rate: { loguniform: [0.0001, 0.1] } },
  max_trials: 40,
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

function editSettings({ card, settings }) {
  const inputs = Object.keys(SETTINGS).map((key) => [key, numberInput(settings[key])]);
  const others = element("input", { placeholder: '{"searcher": "random"}' });
  const run = () => {
    // Only what was edited is sent, so that somebody else's change in the meantime stays.
    const edited = inputs.filter(([key, input]) => numberOrNull(input) !== (settings[key] ?? null));
    const changes = Object.fromEntries(edited.map(([key, input]) => [key, numberOrNull(input)]));
    Object.assign(changes, JSON.parse(others.value || "{}"));
    return Object.keys(changes).length ? change("PATCH", tenantPath(card.tenant), changes) : null;
  };
  openForm({
    title: `Settings of ${card.tenant}`,
    note: "An empty field lifts its limit.",
    fields: [...inputs.map(([key, input]) => labelled(SETTINGS[key], input)), labelled("Others, as JSON", others)],
    actions: [{ text: "Save", className: "primary", run }],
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
  const [value, resource] = [numberInput(trial.values[0] ?? ""), numberInput()];
  const correct = () =>
    change("POST", `${path}/correct`, { value: numberOrNull(value), resource: numberOrNull(resource) });
  const forget = () =>
    change("DELETE", `${path}/results?${new URLSearchParams(resource.value ? { resource: resource.value } : {})}`);
  const stop = { text: "Stop", run: () => change("POST", `${path}/stop`) };
  openForm({
    title: `Trial ${trial.id} of ${card.tenant}`,
    note: resource_attr
      ? `With ${resource_attr} empty, Correct replaces the best result, and Forget deletes all results.`
      : "Correct replaces the result, and Forget deletes it.",
    fields: [labelled(card.metric, value), ...(resource_attr ? [labelled(resource_attr, resource)] : [])],
    actions: [
      { text: "Correct", className: "primary", run: correct },
      ...(["running", "paused", "requeued"].includes(trial.state) ? [stop] : []),
      { text: "Forget", className: "danger", run: forget },
      { text: "Mark infeasible", className: "danger", run: () => change("POST", `${path}/infeasible`) },
    ],
  });
}

function addTenant() {
  const settings = element("textarea", { rows: 16, spellcheck: false, value: JSON.stringify(NEW_TENANT, null, 2) });
  const run = () => change("POST", "tenants", JSON.parse(settings.value));
  const next = (answer) => {
    if (!answer.token) return { title: "Nothing to add", note: "The pool has this tenant already." };
    const value = `${location.origin}${location.pathname}#${new URLSearchParams({ token: answer.token })}`;
    const link = labelled("Link", element("input", { readOnly: true, value }));
    return { title: "Tenant added", note: "Send its owner this link. It is shown only once.", fields: [link] };
  };
  openForm({
    title: "Add a tenant",
    note: "The keys are those of the pool file. Name one of its entry points, or none for workers of your own.",
    fields: [labelled("Settings, as JSON", settings)],
    actions: [{ text: "Add", className: "primary", run, next }],
  });
}
