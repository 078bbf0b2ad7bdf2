// One trial's page, with others beside it.
"use strict";

const TRIAL_COLOURS = ["#3566d6", "#e8833a", "#1f9e89", "#c94f8c", "#7d5bd0", "#b8a018"];

class TrialPage {
  constructor({ shown }) {
    this.id = shown[0].id;
    this.log = new LiveLog(this.id);
    byId("edit-trial").onclick = () => editTrial(this.view, this.view.shown[0]);
    byId("trial-checkpoint").onclick = ({ target }) => downloadCheckpoint(target, this.id);
    byId("compare").onchange = ({ target }) => this.compareWith([...this.others(), target.value]);
  }

  others() {
    return this.view.shown.slice(1).map((trial) => trial.id);
  }

  compareWith(ids) {
    location.hash = `trial=${this.id}&compare=${ids.join(",")}`;
  }

  show(view) {
    const { card, resource_attr, shown, has_log } = (this.view = view);
    const [trial] = shown;
    if (isStale(byId("trial-name"), [trial.id, trial.state])) {
      byId("trial-name").replaceChildren(tenantLink(card.tenant, card.colour), ` / trial ${trial.id} `, badge(trial.state));
    }
    byId("trial-totals").textContent = [
      ...(trial.id === card.best_trial_id ? ["The best so far"] : []),
      ...(trial.last_resource === null ? [] : [`Reached ${resource_attr} ${formatNumber(trial.last_resource)}`]),
      `${formatSeconds(trial.seconds)} of worker time`,
    ].join(" · ");
    Object.assign(byId("trial-reason"), { textContent: trial.reason, hidden: !trial.reason });
    byId("trial-reason").className = trial.state === "failed" ? "panel error failure" : "panel";
    byId("trial-checkpoint").hidden = !trial.has_checkpoint;
    byId("log-panel").hidden = !has_log;
    this.showChoices();
    this.showComparison();
    this.showCurves();
    if (report) byId("stderr").textContent = trial.log;
    else if (has_log) this.log.refresh();
  }

  showChoices() {
    const { shown, leaders } = this.view;
    const ids = leaders.filter((id) => shown.every((trial) => trial.id !== id));
    const menu = byId("compare");
    menu.hidden = !ids.length || shown.length >= TRIAL_COLOURS.length;
    if (!isStale(menu, [this.id, ids])) return;
    menu.replaceChildren(new Option("Compare with…", ""), ...ids.map((id) => new Option(`Trial ${id}`, id)));
  }

  showComparison() {
    const { card, shown } = this.view;
    const table = byId("comparison");
    if (!isStale(table, [card.best_trial_id, shown.map(({ id, value, state }) => [id, value, state])])) return;
    const format = (value) => {
      if (typeof value === "number") return formatNumber(value, 6);
      return typeof value === "string" ? value : (JSON.stringify(value) ?? "inactive");
    };
    const row = (title, cells, className = "") =>
      element("tr", { className }, element("th", { scope: "row" }, title), ...cells.map((content) => cell(content)));
    const settings = [...new Set(shown.flatMap(({ config }) => Object.keys(config)))].map((name) => {
      const cells = shown.map(({ config }) => format(config[name]));
      return row(name, cells, new Set(cells).size > 1 ? "differs" : "");
    });
    table.replaceChildren(
      element("thead", {}, element("tr", {}, element("th"), ...shown.map((trial, place) => this.header(trial, place)))),
      element(
        "tbody",
        {},
        row(`Best ${card.metric}`, shown.map(({ value }) => formatNumber(value, 6))),
        row("State", shown.map(({ state }) => badge(state))),
        ...settings,
      ),
    );
  }

  header({ id }, place) {
    const title = `Trial ${id}${id === this.view.card.best_trial_id ? ", the best" : ""}`;
    if (!place) return element("th", {}, swatch(TRIAL_COLOURS[0]), title);
    const onclick = () => this.compareWith(this.others().filter((other) => other !== id));
    const remove = element("button", { className: "plain", ariaLabel: `Remove trial ${id}`, onclick }, "×");
    return element("th", {}, swatch(TRIAL_COLOURS[place]), trialLink(id, title), remove);
  }

  showCurves() {
    const { card, resource_attr, shown } = this.view;
    const multiples = [...new Set(shown.flatMap(({ curves }) => curves.map(({ name }) => name)))].map((name) => {
      const curves = shown.map((trial) => trial.curves.find((curve) => curve.name === name) ?? { x: [], y: [] });
      const data = curves.map(({ x, y }, place) => ({
        type: "scatter",
        mode: x.length > 30 ? "lines" : "lines+markers",
        name: `trial ${shown[place].id}`,
        ...{ x, y },
        line: { color: TRIAL_COLOURS[place], width: place ? 1.3 : 2.5 },
        marker: { size: x.length > 1 ? 4 : 9 },
      }));
      const { layout } = card.progress; // the look that all figures share
      const along = curves.some((curve) => curve.is_counted) ? "report" : (resource_attr ?? "report");
      const xaxis = { ...layout.xaxis, title: { text: asLabel(along), standoff: 6 }, rangemode: "normal" };
      const yaxis = { ...layout.yaxis, type: "linear", nticks: 6 };
      const figure = { data: data.toReversed(), layout: { ...layout, height: 220, xaxis, yaxis, hovermode: "x" } };
      return { key: [this.id, name], caption: [element("span", { title: name }, name)], figure };
    });
    plotMultiples(byId("reported"), multiples);
  }
}
