"""`python -m benchmarks pools`: run what is missing, then print the tables and draw the plots."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from benchmarks.cli import COMMANDS
from benchmarks.harness.archive import CURVES, Archive
from benchmarks.harness.methods import DEFAULT, OURS, PEER_METHODS, PEERS, peer_of, title_of
from benchmarks.harness.options import PLOTS, Publish, checking_options, parse_names, parse_seeds
from benchmarks.harness.plots import plot_regret
from benchmarks.harness.results_page import publish_table
from benchmarks.harness.runner import Run, check_old_python, execute_all
from benchmarks.harness.scoring import Score
from benchmarks.harness.tables import Results, Table, claims_table, regret_table, sooner_table, summary_table
from benchmarks.harness.workloads import WORKLOADS, draw_pool

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
ALL_OURS = ",".join(OURS)


@app.command(epilog=f"Other benchmarks: python -m benchmarks {{{','.join(COMMANDS)}}} --help")
def compare(
    workloads: Annotated[
        str | None, typer.Option(help=f"Some of {', '.join(WORKLOADS)}. All with --data, else synthetic.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The folder that holds the recorded runs and the surrogates.")
    ] = None,
    seeds: Annotated[str, typer.Option(help="Seeds and ranges, as in 0-7,12.")] = "0-31",
    methods: Annotated[str, typer.Option(help="Our methods, or none. The first is compared with the rest.")] = ALL_OURS,
    peers: Annotated[
        str,
        typer.Option(
            help=f"Some of {', '.join(PEERS)}, each with .in_turn or .by_time for one serving only; "
            "or all (slow peers are shown but not run), kept (no peer is run) or none."
        ),
    ] = "all",
    old_python: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="An interpreter with Syne Tune 0.13.")
    ] = None,
    rerun: Annotated[bool, typer.Option("--rerun", help="Run peers again although their curves are kept.")] = False,
    jobs: Annotated[int, typer.Option(min=1, help="How many runs at a time.")] = 1,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the tables as Markdown.")] = False,
    curves: Annotated[Path, typer.Option(show_default="benchmarks/curves", help="Where peers are kept.")] = CURVES,
    plots: Annotated[Path, typer.Option(show_default="benchmarks/plots", help="Where plots are written.")] = PLOTS,
    publish: Publish = False,
) -> None:
    """Compare mmt_scheduler with its peers on simulated pools. Separate several names with commas."""
    with checking_options():
        seed_list = parse_seeds(seeds)
        ours = [] if methods == "none" else parse_names("methods", methods, OURS)
        shown, runnable = select_peers(peers, has_old_python=old_python is not None)
        names = parse_names("workloads", workloads or (",".join(WORKLOADS) if data else "synthetic"), WORKLOADS)
        if old_python is not None:
            check_old_python(old_python)
        if not ours + shown:
            raise ValueError("--methods='none' and --peers='none' must not be given together")
        if publish and not (DEFAULT in ours and shown):
            raise ValueError(f"--publish needs {DEFAULT} among the --methods, and some --peers")
        # Drawing a pool of each now finds missing data before any time is spent.
        horizons = {name: draw_pool(name, seed_list[0], data).horizon for name in names}

    archive, everything = Archive(curves), {}
    for workload, horizon in horizons.items():
        results = {
            method: archive.load(workload, method, seed_list) if method in shown else {} for method in ours + shown
        }
        runs = [
            Run(workload, method, seed, data, old_python)
            for method in ours + runnable
            for seed in seed_list
            if rerun or seed not in results[method]
        ]
        for run, score in _execute_with_progress(runs, jobs):
            if run.method in shown:
                archive.save(workload, run.method, run.seed, score)
            results[run.method][run.seed] = score
        if absent := [method for method in shown if not results[method]]:
            hint = "Slow peers run only when named in --peers, and Syne Tune 0.13 needs --old-python."
            typer.echo(f"{workload}: no curves for {', '.join(absent)}. {hint}", err=True)
        if measured := {method: scores for method, scores in results.items() if scores}:
            everything[workload] = measured
            _print_tables(_tables_of(workload, measured), markdown)
            plot_regret(workload, horizon, measured, plots / f"{workload}.png")
            typer.echo(f"Plot: {plots / workload}.png", err=True)
    if DEFAULT in ours and all(any(map(peer_of, results)) for results in everything.values()):
        summaries = {"pools": summary_table(everything), "claims": claims_table(everything)}
        _print_tables(summaries.values(), markdown)
        for name, table in summaries.items() if publish else ():
            publish_table(name, table)


def select_peers(text: str, has_old_python: bool) -> tuple[list[str], list[str]]:
    """The peer methods to show, and those of them that may be run."""
    if text in ("none", "kept"):
        return (PEER_METHODS if text == "kept" else []), []
    names = list(PEERS) if text == "all" else parse_names("peers", text, [*PEERS, *PEER_METHODS])
    shown = [method for method in PEER_METHODS if method in names or method.partition(".")[0] in names]
    runnable = [
        method
        for method in shown
        if (peer := peer_of(method))
        and (has_old_python or not peer.needs_old_syne_tune)
        and not (peer.slow and text == "all")
    ]
    return shown, runnable


def _execute_with_progress(runs: list[Run], jobs: int) -> Iterator[tuple[Run, Score]]:
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not runs) as progress:
        totals = Counter(run.method for run in runs)
        bars = {method: progress.add_task(title_of(method), total=total) for method, total in totals.items()}
        for run, score in execute_all(runs, jobs):
            progress.advance(bars[run.method])
            yield run, score


def _tables_of(workload: str, results: Results) -> list[Table]:
    tables = [regret_table(workload, results)]
    first = next(iter(results))
    if first in OURS and len(results) > 1:
        tables.append(sooner_table(workload, first, results))
    return tables


def _print_tables(tables: Iterable[Table], markdown: bool) -> None:
    console = Console(width=None if Console().is_terminal else 140)
    for table in tables:
        if markdown:
            typer.echo(table.markdown())
        else:
            console.print(table)
