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

async function request(method, path, body) {
  // Encoded, since `fetch` throws on a mistyped token that is not Latin-1.
  const headers = { Authorization: `Bearer ${encodeURI(token.get())}`, "Content-Type": "application/json" };
  const options = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(60_000) };
  const response = await fetch(`api/${path}`, options);
  const answer = await response.json().catch(() => null);
  if (response.ok && response.status !== 202) return answer; // 202 says that a change is still waiting
  const detail = answer?.detail ?? response.statusText;
  throw new Refusal(response.status, typeof detail === "string" ? detail : JSON.stringify(detail));
}

/** A tenant's view, or for null the pool's. */
async function loadView(name) {
  if (!report) return request("GET", name === null ? "views/pool" : `views/tenant?${new URLSearchParams({ name })}`);
  if (name === null) return { heading: report.heading, pool: report.pool };
  const tenant = report.tenants.find((view) => view.card.tenant === name);
  if (!tenant) throw new Refusal(404, `This report has no tenant "${name}".`);
  return { heading: report.heading, tenant };
}
