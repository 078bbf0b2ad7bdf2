// Shows the page that the address names, and keeps it up to date.
"use strict";

const REFRESH_MILLISECONDS = 2000;

const poolPage = new PoolPage();
let tenantPage = null;
let trialPage = null;
let shownView = null;
let latestRefresh = 0;
let nextRefresh;
let isPointerDown = false;

function showOnly(part) {
  for (const id of ["sign-in", "pool", "tenant", "trial"]) byId(id).hidden = id !== part;
  byId("picker").hidden = part === "sign-in";
}

function showStatus(connection, problem = "") {
  Object.assign(byId("connection"), { textContent: connection, className: connection });
  Object.assign(byId("problem"), { textContent: problem, hidden: !problem });
}

function show(view) {
  const { heading, pool, tenant, trial } = (shownView = view);
  const [picker, name] = [byId("picker"), (tenant ?? trial)?.card.tenant];
  byId("title").textContent = heading.title;
  document.title = [name, heading.title, "mmt"].filter(Boolean).join(" · ");
  if (isStale(picker, [heading.names, name])) {
    picker.replaceChildren(new Option("Overview", ""), ...heading.names.map((each) => new Option(each, each)));
    picker.value = name ?? "";
  }
  showOnly(pool ? "pool" : tenant ? "tenant" : "trial");
  if (pool) return poolPage.show(pool, heading);
  if (trial) {
    if (trialPage?.id !== trial.shown[0].id) trialPage = new TrialPage(trial);
    return trialPage.show(trial);
  }
  if (tenantPage?.name !== name) {
    tenantPage?.remove();
    tenantPage = new TenantPage(tenant);
  }
  tenantPage.show(tenant, heading);
}

function showFailure(error) {
  if (error.status === 401) {
    token.forget();
    shownView = null;
    showOnly("sign-in");
    showStatus("", "The server does not know that token.");
  } else if (error instanceof Refusal) {
    showStatus("", error.message);
  } else {
    showStatus("offline", "The server does not answer. Trying again.");
  }
}

async function refresh({ isRoutine = false } = {}) {
  const turn = ++latestRefresh;
  clearTimeout(nextRefresh);
  if (!report && !token.get()) return showOnly("sign-in");
  const isUnseen = isRoutine && document.hidden;
  const answer = isUnseen ? null : await loadView(new URLSearchParams(location.hash.slice(1))).catch((error) => error);
  if (turn !== latestRefresh) return; // the address has changed meanwhile
  if (!report) nextRefresh = setTimeout(refresh, REFRESH_MILLISECONDS, { isRoutine: true });
  // Drawing under a pressed pointer would break off a zoom, a brush or a click.
  if (isUnseen || (isRoutine && isPointerDown)) return;
  if (answer instanceof Error) return showFailure(answer);
  showStatus(report ? "report" : "live");
  show(answer);
}

function followAddress() {
  if (!report) adoptLinkedToken();
  scrollTo(0, 0);
  refresh();
}

byId("picker").onchange = ({ target }) => {
  location.hash = target.value ? tenantAddress(target.value) : "";
};
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  token.set(event.target.elements.token.value.trim());
  event.target.reset();
  refresh();
};
for (const type of ["pointerdown", "pointermove", "pointerup", "pointercancel"]) {
  addEventListener(type, (event) => (isPointerDown = event.buttons > 0), { capture: true });
}
addEventListener("hashchange", followAddress);
addEventListener("resize", () => shownView && show(shownView));
document.addEventListener("poolchange", () => refresh());
document.body.classList.toggle("report", Boolean(report));
followAddress();
