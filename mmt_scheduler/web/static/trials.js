// A tenant's trials as a sortable table.
"use strict";

const ROWS_AT_A_TIME = 100;
const METRIC_COLUMN = 2;

class TrialTable {
  openLogs = new Set();
  mostRows = ROWS_AT_A_TIME;

  constructor(node, moreButton, mode) {
    this.node = node;
    this.moreButton = moreButton;
    this.order = { column: METRIC_COLUMN, sign: mode === "min" ? 1 : -1 };
    moreButton.onclick = () => {
      this.mostRows += ROWS_AT_A_TIME;
      this.draw();
    };
  }

  show(view, trials) {
    this.view = view;
    this.trials = trials;
    this.columns = this.columnsOf(view);
    this.draw();
  }

  columnsOf({ axes, resource_attr }) {
    const [metric, ...hyperparameters] = axes.map((axis, index) => ({
      title: axis.name,
      className: axis.labels ? "" : "number",
      key: ({ values }) => values[index],
      content: ({ values }) => axis.labels?.[values[index]] ?? formatNumber(values[index]),
      exact: ({ values }) => axis.labels?.[values[index]] ?? values[index],
    }));
    const column = (title, className, field, content) => ({ title, className, content, key: (trial) => trial[field] });
    return [
      column("Trial", "number", "id", (trial) => this.idOf(trial)),
      column("State", "", "state", (trial) => badge(trial.state)),
      metric,
      ...(resource_attr ? [column(resource_attr, "number", "resource", (trial) => formatNumber(trial.resource))] : []),
      column("Time", "number", "seconds", (trial) => formatSeconds(trial.seconds)),
      ...hyperparameters,
      column("Reason", "reason", "reason", (trial) => this.reasonOf(trial)),
    ];
  }

  draw() {
    const { key } = this.columns[this.order.column];
    const shown = this.trials.toSorted((a, b) => compare(key(a), key(b), this.order.sign)).slice(0, this.mostRows);
    const [name, head, body] = [this.view.card.tenant, this.node.tHead, this.node.tBodies[0]];
    if (isStale(head, [name, this.order])) head.replaceChildren(element("tr", {}, ...this.headers()));
    // Rows that have not changed stay in the page, and with them the place that a log is scrolled to.
    const kept = new Map([...body.rows].map((row) => [row.shows, row]));
    const rows = shown.map((trial) => kept.get(JSON.stringify(trial)) ?? this.row(trial));
    for (const row of kept.values()) if (!rows.includes(row)) row.remove();
    rows.forEach((row, index) => {
      if (body.rows[index] !== row) body.insertBefore(row, body.rows[index]);
    });
    this.moreButton.hidden = shown.length === this.trials.length;
  }

  headers() {
    return this.columns.map(({ title, className }, column) => {
      const isSorted = column === this.order.column;
      const onclick = () => {
        this.order = { column, sign: isSorted ? -this.order.sign : 1 };
        this.draw();
        this.node.tHead.querySelectorAll("button")[column].focus();
      };
      const ariaSort = isSorted ? (this.order.sign > 0 ? "ascending" : "descending") : null;
      return element("th", { className, ariaSort }, element("button", { className: "plain", onclick }, title));
    });
  }

  row(trial) {
    const cells = this.columns.map(({ content, exact, className }) =>
      element("td", { className, title: exact?.(trial) ?? "" }, content(trial)),
    );
    return element("tr", { shows: JSON.stringify(trial) }, ...cells);
  }

  idOf({ id }) {
    const hasPage = !report || this.view.details.some((trial) => trial.id === id);
    return hasPage ? trialLink(id) : String(id);
  }

  reasonOf({ id, reason, log }) {
    if (!log) return reason;
    const ontoggle = ({ target }) => (target.open ? this.openLogs.add(id) : this.openLogs.delete(id));
    const summary = element("summary", {}, reason || "log");
    return element("details", { open: this.openLogs.has(id), ontoggle }, summary, element("pre", {}, log));
  }

  clear() {
    this.node.tBodies[0].replaceChildren();
    lastShown.delete(this.node.tHead);
  }
}

/** A missing value comes last in either direction. */
function compare(a, b, sign) {
  const isMissing = (value) => value === null || value === "";
  if (isMissing(a) || isMissing(b)) return isMissing(a) - isMissing(b);
  return sign * ((a > b) - (a < b));
}
