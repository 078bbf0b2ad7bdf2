// Where the views come from: a report's own data, or the server, which wants a token.
"use strict";

const report = byId("report") && JSON.parse(byId("report").textContent);

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const token = {
  get: () => sessionStorage.getItem("mmt-token"),
  set: (value) => sessionStorage.setItem("mmt-token", value),
  forget: () => sessionStorage.removeItem("mmt-token"),
};

/** Takes a link's token out of the address, so that nobody copies or bookmarks it by accident. */
function adoptLinkedToken() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  if (!fragment.has("token")) return;
  token.set(fragment.get("token"));
  fragment.delete("token");
  history.replaceState(null, "", location.pathname + (fragment.size ? `#${fragment}` : ""));
}

async function send(method, path, body, signal) {
  // Encoded, since `fetch` throws on a mistyped token that is not Latin-1.
  const headers = { Authorization: `Bearer ${encodeURI(token.get())}`, "Content-Type": "application/json" };
  const response = await fetch(`api/${path}`, { method, headers, body: JSON.stringify(body), signal });
  if (response.ok && response.status !== 202) return response; // 202 says that a change is still waiting
  const detail = (await response.json().catch(() => null))?.detail ?? response.statusText;
  throw new Refusal(response.status, typeof detail === "string" ? detail : JSON.stringify(detail));
}

const request = async (method, path, body) => (await send(method, path, body, AbortSignal.timeout(60_000))).json();

/** A plain link would need the token in its address. */
async function download(button, path, name) {
  button.disabled = true;
  try {
    const href = URL.createObjectURL(await (await send("GET", path)).blob());
    element("a", { href, download: name }).click();
    setTimeout(URL.revokeObjectURL, 60_000, href);
  } catch (error) {
    openForm({ title: `Could not fetch ${name}`, note: error.message });
  }
  button.disabled = false;
}

const downloadCheckpoint = (button, id) => download(button, `trials/${id}/checkpoint`, `trial-${id}.tar`);
const serverAddress = () => location.origin + location.pathname.replace(/\/$/, "");
const linkWith = (token) => `${serverAddress()}/#${new URLSearchParams({ token })}`;

/** The view that an address names: a trial's, a tenant's, or the pool's. */
async function loadView(address) {
  const name = address.get("tenant");
  if (address.has("trial")) return report ? reportedTrial(address) : request("GET", `views/trial?${address}`);
  if (!report) return request("GET", name === null ? "views/pool" : `views/tenant?${new URLSearchParams({ name })}`);
  if (name === null) return { heading: report.heading, pool: report.pool };
  const tenant = report.tenants.find((view) => view.card.tenant === name);
  if (!tenant) throw new Refusal(404, `This report has no tenant "${name}".`);
  return { heading: report.heading, tenant };
}

function reportedTrial(address) {
  const id = Number(address.get("trial"));
  const tenant = report.tenants.find(({ details }) => details.some((trial) => trial.id === id));
  if (!tenant) throw new Refusal(404, `This report has no page for trial ${id}.`);
  const { card, resource_attr, details } = tenant;
  const others = address.get("compare")?.split(",").filter(Boolean).map(Number) ?? [card.best_trial_id];
  const shown = [...new Set([id, ...others])].flatMap((one) => details.filter((trial) => trial.id === one));
  const leaders = details.map((trial) => trial.id);
  return { heading: report.heading, trial: { card, resource_attr, shown, leaders, has_log: Boolean(shown[0].log) } };
}
