"""The comparison as tables, for a terminal or as Markdown."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter

import rich.box
import rich.table
from rich.text import Text

from benchmarks.harness.claims import total
from benchmarks.harness.methods import DEFAULT, peer_of, title_of
from benchmarks.harness.scoring import Estimate, Scores, mean_of, times_sooner

Results = Mapping[str, Scores]  # By method.


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]

    def lines(self) -> list[str]:
        return [f"| {' | '.join(cells)} |\n" for cells in (self.header, ["---"] * len(self.header), *self.rows)]

    def markdown(self) -> str:
        return f"**{self.title}**\n\n" + "".join(self.lines())

    def __rich__(self) -> rich.table.Table:
        table = rich.table.Table(*self.header, title=self.title, title_justify="left", box=rich.box.SIMPLE_HEAD)
        for row in self.rows:
            table.add_row(*map(Text, row))
        return table


def regret_table(workload: str, results: Results) -> Table:
    rows = [
        [
            title_of(method),
            str(len(scores)),
            f"{mean_of(scores):.4f}",
            f"{mean_of(scores, lambda run: run.curve[-1]).value:.4f}",
            f"{mean_of(scores, lambda run: run.worst_tenant_regret):.3f}",
            f"{mean_of(scores, lambda run: run.trials).value:.0f}",
            f"{mean_of(scores, lambda run: run.modelled).value:.0f}" if peer_of(method) else "",
            f"{mean_of(scores, lambda run: run.cpu_seconds).value:.2f}",
        ]
        for method, scores in results.items()
    ]
    header = ["Method", "Seeds", "Mean regret", "Final regret", "Worst-served tenant"]
    header += ["Trials a tenant", "By its model", "CPU s"]
    return Table(f"{workload}: regret, with 95% intervals", header, rows)


def sooner_table(workload: str, method: str, results: Results) -> Table:
    ratios = sooner_than_others(method, results)
    rows = [[title_of(other), str(ratio.seeds), f"{ratio:.2f}"] for other, ratio in ratios.items()]
    return Table(f"{workload}: {method} against the others", ["Against", "Seeds", "Times sooner"], rows)


def summary_table(results: Mapping[str, Results]) -> Table:
    """The default on each workload, against its best peer and against equal time."""
    rows = []
    for workload, own in results.items():
        ratios = sooner_than_others(DEFAULT, own)
        peer = next(method for method in ratios if peer_of(method))
        trials, modelled = (mean_of(own[peer], attrgetter(name)).value for name in ("trials", "modelled"))
        named = [workload, title_of(peer).partition(",")[0], f"{trials:.0f}, {modelled:.0f}" if trials else ""]
        figures = (f"{ratios[one]:.2f}; {ratios[one].seeds}" if one in ratios else "" for one in (peer, "fair"))
        rows.append([*named, *figures])
    header = ["Pool", "Best peer", "Its trials a tenant, by its model", "Times sooner; seeds", "Than `fair`; seeds"]
    return Table("The default against the best peer", header, rows)


def claims_table(results: Mapping[str, Results]) -> Table:
    rows = []
    for workload, own in results.items():
        sums, cells = total(score.claims for score in own[DEFAULT].values()), ["", "", "", ""]
        if count := sums.get("outlooks"):
            cells[:2] = f"{sums['realised'] / sums['expected']:.2f}", f"{sums['outlooks_covered'] / count:.0%}"
        if count := sums.get("recommendations"):
            overstated = (f"{sums[f'{name}_overstated'] / count:.2f}" for name in ("best", "recommendation"))
            cells[2:] = ", ".join(overstated), f"{sums['recommendations_covered'] / count:.0%}"
        rows.append([workload, *cells])
    header = ["Pool", "Gain realised over `outlook`'s", "In its interval", "Overstated by `best`, by `recommend`"]
    return Table("What the default claimed", [*header, "In its interval"], rows)


def sooner_than_others(method: str, results: Results) -> dict[str, Estimate]:
    """How much sooner `method` is than each other one, hardest first. A peer counts with its harder serving only."""
    ours = results[method]
    ratios = {
        other: times_sooner(ours, scores)
        for other, scores in results.items()
        if other != method and scores.keys() & ours.keys()
    }
    hardest: dict[object, str] = {}
    for other in sorted(ratios, key=lambda name: ratios[name].value):
        hardest.setdefault(peer_of(other) or other, other)
    return {other: ratios[other] for other in hardest.values()}
