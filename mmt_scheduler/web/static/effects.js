// Which hyperparameters matter, and how.
"use strict";

function showEffects(view) {
  const { insights, allowed, card } = view;
  const effects = insights?.effects ?? [];
  byId("effects-note").textContent = effects.length
    ? `${card.metric} as the model sees it: averaged over the others, and dotted with those as in the best trial.`
    : (insights?.why_no_effects ?? "The model is being fitted.");
  const hints = effects.filter((effect) => effect.hint);
  if (isStale(byId("hints"), [hints.map(({ hint, wider }) => [hint, wider]), allowed.change, view.space])) {
    byId("hints").replaceChildren(
      ...hints.map(({ name, hint, wider }) => {
        const onclick = () => widenSpace(view, { [name]: wider });
        const button = wider && allowed.change ? element("button", { className: "live-only", onclick }, "Widen it") : "";
        return element("p", { className: "hint" }, hint, button);
      }),
    );
  }
  const captionOf = ({ name, importance }) => [
    element("span", { title: name }, name),
    element("progress", { value: importance, ariaLabel: "Importance" }),
    element("small", {}, `${Math.round(100 * importance)}%`),
  ];
  plotMultiples(
    byId("effects"),
    effects.map((effect) => ({ key: [card.tenant, effect.name], caption: captionOf(effect), figure: effect.figure })),
  );
}
