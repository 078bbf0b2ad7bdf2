"""`python -m benchmarks objectives`: two objectives, with and without learning curves, and one under a limit."""

import time
from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer
from syne_tune.backend.trial_status import Trial
from syne_tune.config_space import uniform
from threadpoolctl import threadpool_limits

from benchmarks.harness import trade_off_runs
from benchmarks.harness.archive import CURVES, Archive
from benchmarks.harness.estimates import ratio
from benchmarks.harness.methods.trade_offs import Moasha, OptunaWithCost, ours
from benchmarks.harness.options import Curves, Data, Publish, Rerun, Seeds, checking_options, parse_names, parse_seeds
from benchmarks.harness.results_page import publish_rows, publish_table
from benchmarks.harness.scoring import Estimate, Score, Scores, mean_of, times_sooner
from benchmarks.harness.tables import Table
from benchmarks.harness.trade_off_runs import TRIALS, Build
from benchmarks.harness.workloads import trade_offs
from benchmarks.harness.workloads.trade_offs import TradeOff
from mmt_scheduler import MultiTenantScheduler, Tenant

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

Peers = Mapping[str, tuple[str, Build]]  # Their titles too, by the name of their file.

OPTUNA: Peers = {
    "optuna": ("Optuna TPE", partial(OptunaWithCost, sampler="TPESampler")),
    "optuna_nsga": ("Optuna NSGA-II", partial(OptunaWithCost, sampler="NSGAIISampler")),
    "optuna_gp": ("Optuna GP", partial(OptunaWithCost, sampler="GPSampler")),
}
MOASHA: Peers = {
    "moasha": ("MOASHA", partial(Moasha, mended=False)),
    "moasha_mended": ("mended MOASHA", partial(Moasha, mended=True)),
}
OBSERVATIONS, TIMED = 300, 100


class Contest(NamedTuple):
    title: str
    problem: Callable[[int, Path | None], TradeOff]
    peers: Peers
    is_limited: bool = False

    @property
    def is_a_race(self) -> bool:
        return self.is_limited or self.peers is MOASHA


CONTESTS = {
    "front-nmt": Contest("NMT front", trade_offs.nmt_systems, OPTUNA),
    "front-hpobench": Contest("HPOBench front", trade_offs.hpobench_networks, OPTUNA),
    "front-nmt-curves": Contest("NMT front with curves", trade_offs.nmt_curves, MOASHA),
    "limit-nmt": Contest("NMT under a limit", trade_offs.nmt_systems, OPTUNA, is_limited=True),
    "limit-hpobench": Contest("HPOBench under a limit", trade_offs.hpobench_networks, OPTUNA, is_limited=True),
}


@app.command()
def main(
    data: Data,
    seeds: Seeds = "0-31",
    contests: Annotated[str, typer.Option(help="Which to run.")] = ",".join(CONTESTS),
    curves: Curves = CURVES,
    rerun: Rerun = False,
    publish: Publish = False,
) -> None:
    """Compare with Optuna's samplers and Syne Tune's MOASHA, and time a new trial."""
    with checking_options():
        chosen, names = parse_seeds(seeds), parse_names("contests", contests, CONTESTS)
        if publish and len(names) < len(CONTESTS):
            raise ValueError(f"--contests={contests!r} must be all of them to publish")
        CONTESTS[names[0]].problem(chosen[0], data)
    rows = []
    for name in names:
        contest = CONTESTS[name]
        problems = {seed: contest.problem(seed, data) for seed in chosen}
        own = {seed: score(contest, problem, seed) for seed, problem in problems.items()}
        peers = {peer: _kept(Archive(curves), name, peer, problems, rerun) for peer in contest.peers}
        rows.append(compare(contest, own, peers))
    conclude(rows, seconds_for_a_trial(), publish=publish)


def compare(contest: Contest, own: Scores, peers: Mapping[str, Scores]) -> list[str]:
    """Prints the figure against each peer, and returns the row for the hardest."""
    leads = {peer: (times_sooner if contest.is_a_race else _missed)(own, scores) for peer, scores in peers.items()}
    measure = "times sooner" if contest.is_a_race else "of its missed hypervolume"
    rows = [[contest.peers[peer][0], _final(peers[peer]), f"{lead:.2f} {measure}"] for peer, lead in leads.items()]
    typer.echo(Table(contest.title, ["Method", "Final regret", "Ours"], [["Ours", _final(own), ""], *rows]).markdown())
    hardest = (min if contest.is_a_race else max)(leads, key=lambda peer: leads[peer].value)
    return [contest.title, contest.peers[hardest][0], str(len(own)), f"{leads[hardest]:.2f} {measure}"]


def conclude(rows: list[list[str]], seconds: float, *, publish: bool) -> None:
    table = Table("Several metrics, and limits", ["Contest", "Best peer", "Seeds", "Ours"], rows)
    measure, result = f"A new trial at {OBSERVATIONS} observations of two metrics", f"{1000 * seconds:.0f} ms"
    typer.echo(f"{table.markdown()}\n{measure}: {result}")
    if publish:
        publish_table("objectives", table)
        publish_rows("speed", "objectives", {measure: result})


def score(contest: Contest, problem: TradeOff, seed: int, peer: Build | None = None) -> Score:
    build = peer or partial(ours, trials=None if problem.task.resource_attr else TRIALS)
    found = trade_off_runs.run(problem, build, seed, is_peer=peer is not None, is_limited=contest.is_limited)
    return trade_off_runs.score_of(problem, found, is_limited=contest.is_limited)


def seconds_for_a_trial(observations: int = OBSERVATIONS, timed: int = TIMED) -> float:
    """The mean CPU time of all calls, refits included, around that many trials. The front is a quarter circle."""
    space = {f"x{index}": uniform(0, 1) for index in range(6)}
    scheduler = MultiTenantScheduler([Tenant("a", space, metric=["one", "other"])], random_seed=0)
    ends = []
    with threadpool_limits(1):
        for number in range(observations + timed // 2):
            suggestion = scheduler.suggest(number)
            assert suggestion is not None
            angle, *rest = (suggestion.config[name] for name in space)
            radius = 1 + float(np.sum((np.array(rest) - 0.3) ** 2))
            result = {"one": radius * np.cos(angle * np.pi / 2), "other": radius * np.sin(angle * np.pi / 2)}
            scheduler.on_trial_complete(Trial(number, suggestion.config, datetime.now()), result)
            ends.append(time.process_time())
    return (ends[-1] - ends[-1 - timed]) / timed


def _kept(archive: Archive, name: str, peer: str, problems: Mapping[int, TradeOff], rerun: bool) -> Scores:
    scores = {} if rerun else archive.load(name, peer, problems)
    for seed in sorted(problems.keys() - scores.keys()):
        scores[seed] = score(CONTESTS[name], problems[seed], seed, CONTESTS[name].peers[peer][1])
        archive.save(name, peer, seed, scores[seed])
    return scores


def _missed(own: Scores, peer: Scores) -> Estimate:
    return ratio(*([scores[seed].curve[-1] for seed in own] for scores in (own, peer)))


def _final(scores: Scores) -> str:
    return f"{mean_of(scores, lambda run: run.curve[-1]):.4f}"
