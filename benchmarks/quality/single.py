"""`python -m benchmarks single`: our MOBSTER, Hyper-Tune and DyHPO against Syne Tune's, for one tenant."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from benchmarks.harness.archive import CURVES, Archive
from benchmarks.harness.estimates import average, ratio
from benchmarks.harness.methods.single_tenant import OUR_SCHEDULERS, PEER_SCHEDULERS
from benchmarks.harness.options import Curves, Data, Rerun, Seeds, checking_options, parse_names, parse_seeds
from benchmarks.harness.runner import check_old_python
from benchmarks.harness.scoring import Score, Scores, mean_of
from benchmarks.harness.tables import Results, Table
from benchmarks.quality.single_run import run_here, run_in, single_pool

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

HEADER = [
    *("Method", "Seeds", "Mean regret", "Final regret"),
    *("Mean, minus 0.13's", "Final, minus 0.13's", "Final, over ASHA's", "CPU s"),
]


@app.command()
def main(
    data: Data,
    seeds: Seeds = "0-5",
    methods: Annotated[str, typer.Option(help=f"Some of {', '.join(OUR_SCHEDULERS)}; or all, or none.")] = "all",
    peers: Annotated[
        str, typer.Option(help=f"Those to run where no curve is kept: some of {', '.join(PEER_SCHEDULERS)}; or none.")
    ] = "asha",
    peer_seeds: Annotated[str, typer.Option(help="The seeds at which peers are run and shown.")] = "0-23",
    old_python: Annotated[Path | None, typer.Option(help="An interpreter with Syne Tune 0.13.")] = None,
    horizon: Annotated[int, typer.Option(min=1, help="Simulated seconds.")] = 1500,
    rerun: Rerun = False,
    curves: Curves = CURVES,
) -> None:
    """Compare single-tenant schedulers on six LCBench tasks. Separate several names with commas."""
    with checking_options():
        our_seeds, their_seeds = parse_seeds(seeds), parse_seeds(peer_seeds)
        ours = _select("methods", methods, list(OUR_SCHEDULERS))
        runnable = _select("peers", peers, list(PEER_SCHEDULERS))
        old = [peer for peer in runnable if PEER_SCHEDULERS[peer].needs_old_syne_tune]
        if old_python is not None:
            check_old_python(old_python)
        elif old:
            raise ValueError(f"--old-python must be an interpreter with Syne Tune 0.13 to run {old[0]}")
        pools = {seed: single_pool(seed, data, horizon) for seed in our_seeds + their_seeds}

    archive, workload = Archive(curves), f"single-{horizon}"
    for seed in their_seeds:
        for peer in runnable:
            if rerun or not archive.load(workload, peer, [seed]):
                typer.echo(f"{peer}, seed {seed}", err=True)
                if old_python is not None and peer in old:
                    archive.save(workload, peer, seed, run_in(old_python, peer, seed, data, horizon))
                else:
                    archive.save(workload, peer, seed, run_here(peer, seed, pools[seed]))
    results: dict[str, Scores] = {}
    for method in ours:
        typer.echo(method, err=True)
        results[method] = {seed: run_here(method, seed, pools[seed]) for seed in our_seeds}
    results |= {peer: kept for peer in PEER_SCHEDULERS if (kept := archive.load(workload, peer, their_seeds))}
    typer.echo(single_table(results, horizon).markdown())


def single_table(results: Results, horizon: int) -> Table:
    rows = [
        [
            PEER_SCHEDULERS[method].title if method in PEER_SCHEDULERS else method,
            str(len(scores)),
            f"{mean_of(scores):.4f}",
            f"{mean_of(scores, _final):.4f}",
            _difference(scores, results.get(f"old_{method}", {}), lambda run: run.regret),
            _difference(scores, results.get(f"old_{method}", {}), _final),
            "" if method == "asha" else _final_ratio(scores, results.get("asha", {})),
            f"{mean_of(scores, lambda run: run.cpu_seconds).value:.1f}",
        ]
        for method, scores in results.items()
    ]
    return Table(f"One tenant for {horizon:,} s: regret, with 95% intervals", HEADER, rows)


def _select(option: str, text: str, known: list[str]) -> list[str]:
    return known if text == "all" else [] if text == "none" else parse_names(option, text, known)


def _final(run: Score) -> float:
    return float(run.curve[-1])


def _pairs(scores: Scores, peer: Scores, figure: Callable[[Score], float]) -> list[tuple[float, float]]:
    """Each run's figure beside the peer's mean on the same task, so that all of the peer's seeds count."""
    return [
        (figure(run), float(np.mean(theirs)))
        for run in scores.values()
        if (theirs := [figure(other) for other in peer.values() if other.pool == run.pool])
    ]


def _difference(scores: Scores, peer: Scores, figure: Callable[[Score], float]) -> str:
    differences = [ours - theirs for ours, theirs in _pairs(scores, peer, figure)]
    return f"{average(differences):+.4f}" if differences else ""


def _final_ratio(scores: Scores, peer: Scores) -> str:
    pairs = _pairs(scores, peer, _final)
    return f"{ratio(*zip(*pairs, strict=True)):.2f}" if pairs else ""
