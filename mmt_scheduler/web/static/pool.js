// The pool's page: a card for each tenant, the workers' time, and the latest decisions.
"use strict";

class Card {
  constructor(name, colour) {
    this.state = element("span");
    this.error = element("p", { className: "failure" });
    this.best = element("div", { className: "best" });
    this.chart = element("div", { className: "chart" });
    this.reason = element("span", { className: "note" });
    this.button = element("button", { className: "live-only", onclick: () => pauseOrResume(name, this.verb) });
    this.node = element(
      "article",
      { className: "panel card" },
      element("div", { className: "top" }, tenantLink(name, colour), this.state),
      this.error,
      this.best,
      this.chart,
      element("div", { className: "foot" }, this.reason, this.button),
    );
    // A figure takes tens of milliseconds, so only those in sight are drawn.
    this.watcher = new IntersectionObserver((entries) => {
      this.isInSight = entries.at(-1).isIntersecting;
      this.drawChart();
    });
    this.watcher.observe(this.node);
  }

  show(card, chartHeight = card.progress.layout.height) {
    this.progress = { ...card.progress, layout: { ...card.progress.layout, height: chartHeight } };
    this.verb = card.verb;
    this.state.replaceChildren(badge(card.state));
    const trials = counted(card.trials, "trial") + (card.failed ? `, ${card.failed} failed` : "");
    this.best.replaceChildren(element("b", {}, formatNumber(card.best)), element("small", {}, card.metric));
    const held = card.held && !card.verb && card.state === "paused" ? "; only the operator can resume it" : "";
    const hasFailed = card.state === "failed";
    this.error.textContent = hasFailed ? shortened(card.reason, 300) : "";
    this.chart.hidden = card.best === null;
    this.best.hidden = card.best === null && hasFailed;
    const owner = card.member ? `${card.member} · ` : "";
    this.reason.replaceChildren(owner + trials, element("br"), hasFailed ? "" : card.reason + held);
    this.button.hidden = !this.verb;
    this.button.textContent = this.verb === "pause" ? "Pause" : "Resume";
    this.drawChart();
  }

  drawChart() {
    if (this.isInSight && this.chart.clientWidth) plot(this.chart, this.progress);
  }

  remove() {
    this.watcher.disconnect();
    forgetPlot(this.chart);
    this.node.remove();
  }
}

class PoolPage {
  cards = new Map();

  show({ totals, cards, members, share, timeline, decisions }, heading) {
    const shown = cards.length < heading.names.length ? `, ${cards.length} shown` : "";
    byId("totals").textContent = [
      counted(heading.names.length, "tenant") + shown,
      counted(totals.trials, "trial"),
      `${totals.running} running`,
      `${formatSeconds(totals.worker_seconds)} of worker time`,
    ].join(" · ");
    Object.assign(byId("add-tenant"), { hidden: !heading.may_add, onclick: () => addTenant(heading) });
    byId("no-tenants").hidden = cards.length > 0 || !heading.accepts_code;
    byId("how-to-submit").textContent = `mmt submit ${serverAddress()} pool.toml`;
    showMembers(members, heading);
    this.showCards(cards);
    if (isStale(byId("decisions"), decisions)) byId("decisions").replaceChildren(...decisions.map(decisionRow));
    plot(byId("share"), share);
    plot(byId("timeline"), timeline, { toolbar: true });
  }

  showCards(cards) {
    const names = cards.map((card) => card.tenant);
    for (const [name, card] of this.cards) {
      if (names.includes(name)) continue;
      card.remove();
      this.cards.delete(name);
    }
    for (const { tenant, colour } of cards) {
      if (!this.cards.has(tenant)) this.cards.set(tenant, new Card(tenant, colour));
    }
    if (isStale(byId("cards"), names)) byId("cards").append(...names.map((name) => this.cards.get(name).node));
    for (const card of cards) this.cards.get(card.tenant).show(card);
  }
}

function decisionRow(decision) {
  return element(
    "tr",
    {},
    cell(formatClock(decision.at), "number"),
    cell(tenantLink(decision.tenant, decision.colour)),
    cell(`${decision.is_new ? "start" : "resume"} trial ${decision.trial_id}`),
    cell(decision.reason),
    cell(formatNumber(decision.gain, 3), "number"),
    cell(formatSeconds(decision.seconds), "number"),
    cell(decision.runner_up ?? "–"),
  );
}
