// One tenant's page. Its brushes choose the trials that the curves and the table show.
"use strict";

class TenantPage {
  constructor({ card }) {
    this.name = card.tenant;
    this.card = new Card(card.tenant, card.colour);
    this.parallel = new ParallelCoordinates(byId("parallel"), () => this.showBrushed());
    this.table = new TrialTable(byId("trials"), byId("more-trials"), card.mode);
    byId("tenant-name").textContent = card.tenant;
    byId("tenant-card").append(this.card.node);
    byId("queue-trial").onclick = () => queueTrial(this.view);
    byId("widen-space").onclick = () => widenSpace(this.view);
    byId("edit-settings").onclick = () => editSettings(this.view, this.heading);
    byId("cancel-tenant").onclick = () => cancelTenant(this.view);
  }

  show(view, heading) {
    const { card, curves, resource_attr, allowed } = (this.view = view);
    this.heading = heading;
    byId("tenant-totals").textContent = [
      ...(card.member ? [card.member] : []),
      ...Object.entries(card.modes ?? { [card.metric]: card.mode }).map(
        ([metric, mode]) => `${mode === "min" ? "Minimises" : "Maximises"} ${metric}`,
      ),
      ...(view.trade_offs?.limits ?? []),
      ...(card.best_trial_id === null ? [] : [`trial ${card.best_trial_id} leads`]),
      `${formatSeconds(card.worker_seconds)} of worker time, ${Math.round(100 * card.share)}% of the pool's`,
    ].join(" · ");
    for (const id of ["edit-settings", "cancel-tenant"]) byId(id).hidden = !allowed.change;
    byId("queue-trial").hidden = !allowed.queue;
    byId("widen-space").hidden = !allowed.change || !rangesOf(view).length;
    showError(view);
    showRecommendation(view);
    showProgress(view);
    showTradeOffs(view);
    showEffects(view);
    byId("curves-title").textContent = resource_attr ? "Learning curves" : "Results";
    byId("curves").parentNode.hidden = !curves.data.length;
    const some = curves.data.length < card.trials ? `${curves.data.length} of the best and latest trials. ` : "";
    byId("curves-note").textContent = some + (resource_attr ? "Dotted lines are rungs." : "");
    this.card.show(card, 220);
    this.parallel.show(view);
    this.showBrushed();
  }

  showBrushed() {
    const { card, curves, trials } = this.view;
    const brushed = trials.filter((trial) => this.parallel.admits(trial));
    const ids = new Set(brushed.map((trial) => trial.id));
    const hasBrush = this.parallel.brushes.size > 0;
    const data = curves.data.map((curve) => ({ ...curve, opacity: !hasBrush || ids.has(curve.meta) ? 1 : 0.1 }));
    const more = trials.length < card.trials ? `: the best and latest of ${card.trials}. 'mmt report' has all.` : "";
    byId("trial-count").textContent = (hasBrush ? `${brushed.length} of ` : "") + counted(trials.length, "trial") + more;
    this.table.show(this.view, brushed);
    plot(byId("curves"), { ...curves, data }, { toolbar: true });
  }

  remove() {
    this.card.remove();
    this.table.clear();
    forgetPlot(byId("curves"));
  }
}
