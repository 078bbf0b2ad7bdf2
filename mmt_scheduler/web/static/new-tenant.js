// The form for a new tenant.
"use strict";

const KINDS = {
  loguniform: "Number, log scale",
  uniform: "Number",
  lograndint: "Integer, log scale",
  randint: "Integer",
  choice: "Choice",
};

const textInput = (properties) => element("input", { spellcheck: false, ...properties });
const selectOf = (texts) => element("select", {}, ...Object.entries(texts).map(([value, text]) => new Option(text, value)));

/** Numbers, or truth values, if all of the words are. */
function parseChoices(text) {
  const words = text.split(",").map((word) => word.trim()).filter(Boolean);
  if (words.every((word) => Number.isFinite(Number(word)))) return words.map(Number);
  return words.every((word) => /^(true|false)$/i.test(word)) ? words.map((word) => /^t/i.test(word)) : words;
}

function hyperparameterRow() {
  const [name, kind] = [textInput({ required: true, placeholder: "learning_rate" }), selectOf(KINDS)];
  const [low, high] = [0, 1].map(() => Object.assign(numberInput(), { required: true }));
  const values = textInput({ required: true, placeholder: "relu, tanh" });
  const bounds = element("div", { className: "bounds" });
  const remove = element("button", { type: "button", ariaLabel: "Remove", onclick: () => row.remove() }, "×");
  const row = element("div", { className: "hyperparameter" });
  row.append(labelled("Hyperparameter", name), labelled("Kind", kind), bounds, remove);
  kind.onchange = () =>
    bounds.replaceChildren(
      ...(kind.value === "choice" ? [labelled("Values", values)] : [labelled("From", low), labelled("To", high)]),
    );
  kind.onchange();
  row.entry = () => {
    const given = kind.value === "choice" ? parseChoices(values.value) : [low, high].map(numberOrNull);
    return [name.value.trim(), { [kind.value]: given }];
  };
  return row;
}

function addTenant({ entry_points, accepts_code }) {
  const [name, metric] = ["vision", "accuracy"].map((placeholder) => textInput({ required: true, placeholder }));
  const mode = selectOf({ min: "Minimise", max: "Maximise" });
  const scripts = entry_points.map((script) => [script, `The pool's script ${script}`]);
  const runs = selectOf({ ...Object.fromEntries(scripts), "": "Workers that I bring" });
  const [step, steps] = [textInput({ placeholder: "epoch" }), numberInput()];
  const limits = numberFields({ max_trials: SETTINGS.max_trials, timeout: SETTINGS.timeout }, {});
  const more = element("button", { type: "button", onclick: () => more.before(hyperparameterRow()) }, "Add another");
  const space = element("div", { className: "whole-row" }, hyperparameterRow(), more);
  step.oninput = steps.oninput = () => (step.required = steps.required = Boolean(step.value || steps.value));

  const run = () => {
    const entries = [...space.querySelectorAll(".hyperparameter")].map((row) => row.entry());
    const config_space = Object.fromEntries(entries);
    if (Object.keys(config_space).length < entries.length) throw new Error("Two hyperparameters have the same name.");
    return change("POST", "tenants", {
      name: name.value.trim(),
      metric: metric.value.trim(),
      mode: mode.value,
      config_space,
      ...(runs.value && { entry_point: runs.value }),
      ...(step.value && { resource_attr: step.value.trim(), max_resource: numberOrNull(steps) }),
      ...limits.edits(),
    });
  };
  const next = (answer) => {
    if (!answer.token) return { title: "Nothing to add", note: "The pool has this tenant already." };
    const note = "This link holds the tenant's own token, for its workers or a colleague. It is shown only once.";
    return { title: "Tenant added", note, fields: [readOnly("Link", linkWith(answer.token))] };
  };
  openForm({
    title: "Add a tenant",
    note: accepts_code ? `To run code of your own instead: mmt submit ${serverAddress()} pool.toml` : "",
    fields: [
      ...[labelled("Name", name), labelled("Run by", runs), labelled("Metric", metric), labelled("Goal", mode)],
      ...[labelled("Reports after each (optional)", step), labelled("At most this many of those", steps)],
      ...limits.fields,
      space,
    ],
    actions: [{ text: "Add", className: "primary", run, next }],
  });
}
