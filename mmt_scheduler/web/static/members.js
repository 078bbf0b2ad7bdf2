// Members, their worker time and their ceilings.
"use strict";

const MEMBER_TOTALS = { weight: "Weight", max_workers: "Most workers in all", budget: "Budget, in worker seconds" };
const MEMBER_CEILINGS = {
  max_trials: "Most trials of a tenant",
  timeout: "Timeout of a trial, in seconds",
  gpus: "GPUs of a trial",
  cpus: "Cores of a trial",
  memory: "Memory of a trial, in GB",
};

const memberPath = (name) => `members/${encodeURIComponent(name)}`;

function showMembers(members, { is_operator }) {
  const mayChange = is_operator && !report;
  byId("members").hidden = !members.length && !mayChange;
  Object.assign(byId("add-member"), { hidden: !mayChange, onclick: () => addMember(members) });
  byId("usage-csv").onclick = ({ target }) => download(target, "usage.csv", "usage.csv");
  const rows = byId("member-rows");
  rows.parentNode.hidden = !members.length;
  if (isStale(rows, [members, mayChange])) rows.replaceChildren(...members.map((one) => memberRow(one, mayChange)));
}

function memberRow(member, mayChange) {
  const { name, settings } = member;
  const outOf = (used, most, format) => format(used) + (most === null ? "" : ` of ${format(most)}`);
  const ceilings = Object.keys(MEMBER_CEILINGS).filter((key) => settings[key] !== null);
  const label = mayChange ? element("button", { className: "plain", onclick: () => editMember(member) }, name) : name;
  return element(
    "tr",
    {},
    element("td", {}, label, ...(settings.hold ? [" ", badge("held")] : [])),
    cell(formatNumber(settings.weight), "number"),
    cell(String(member.tenants), "number"),
    cell(outOf(member.running, settings.max_workers, String), "number"),
    cell(outOf(member.worker_seconds, settings.budget, formatSeconds), "number"),
    cell(ceilings.map((key) => `${key} ${settings[key]}`).join(", ") || "–"),
  );
}

function editMember({ name, settings }) {
  const { fields, edits } = numberFields({ ...MEMBER_TOTALS, ...MEMBER_CEILINGS }, settings);
  const save = (more) => () => change("PATCH", memberPath(name), { ...edits(), ...more });
  openForm({
    title: `Member ${name}`,
    note: "An empty field lifts its limit.",
    fields,
    actions: [
      { text: "Save", className: "primary", run: save({}) },
      { text: settings.hold ? "Lift the hold" : "Hold all their work", run: save({ hold: !settings.hold }) },
    ],
  });
}

function addMember(members) {
  const name = textInput({ required: true });
  const run = () => {
    if (members.some((member) => member.name === name.value.trim())) throw new Error("The pool has that member.");
    return change("POST", `${memberPath(name.value.trim())}/token`);
  };
  const next = (answer) => ({
    title: "Member added",
    note: `Send them this link. It opens the dashboard, and 'mmt login ${serverAddress()}' takes it. It is shown only once.`,
    fields: [readOnly("Link", linkWith(answer.token))],
  });
  openForm({
    title: "Add a member",
    note: "A member adds tenants, and reaches only those.",
    fields: [labelled("Name", name)],
    actions: [{ text: "Add", className: "primary", run, next }],
  });
}
