// The Pareto plots of a tenant with several metrics or with limits, and the results on its front.
"use strict";

function showTradeOffs({ card, trade_offs, resource_attr }) {
  const { figures = [], front = [], metrics = [] } = trade_offs ?? {};
  byId("trade-offs").hidden = !figures.some((figure) => figure.data.length);
  const multiples = figures.map((figure, index) => ({ key: [card.tenant, index], caption: [], figure }));
  plotMultiples(byId("trade-off-figures"), byId("trade-offs").hidden ? [] : multiples);
  const some = front.length < card.front_size ? ` The table has ${front.length} of them, and 'mmt pareto' all.` : "";
  byId("trade-offs-note").textContent = front.length ? `${counted(card.front_size, "result")} on the front.${some}` : "";
  if (!isStale(byId("front"), [card.tenant, front])) return;
  const steps = resource_attr ? [resource_attr] : [];
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, { className: "number" }, cell)));
  const rows = front.map(({ id, resource, values }) =>
    row("td", [trialLink(id, `${id}`), ...steps.map(() => `${resource}`), ...values.map((value) => formatNumber(value))]),
  );
  const heading = element("thead", {}, row("th", ["Trial", ...steps, ...metrics]));
  byId("front").replaceChildren(...(rows.length ? [heading, element("tbody", {}, ...rows)] : []));
}
