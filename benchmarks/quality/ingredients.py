"""`python -m benchmarks ingredients`: what the default loses without each of its parts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any
from unittest.mock import patch

import typer

from benchmarks.harness.methods import tenant_of
from benchmarks.harness.options import Seeds, Share, checking_options, parse_names, parse_seeds
from benchmarks.harness.problems import Pool
from benchmarks.harness.scoring import Score, score, times_sooner
from benchmarks.harness.simulation import simulate
from benchmarks.harness.tables import Table
from benchmarks.harness.workloads import WORKLOADS, draw_pool
from mmt_scheduler import MultiTenantScheduler, tuned
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.pool.policies import EIRate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@dataclass(frozen=True)
class Variant:
    tenant: Mapping[str, Any] = field(default_factory=dict)
    policy: EIRate = field(default_factory=EIRate)
    constants: Mapping[str, float] = field(default_factory=dict)  # of `tuned`, for a part that has no setting

    def run(self, pool: Pool, seed: int) -> Score:
        with patch.dict(vars(tuned), self.constants):
            tenants = [tenant_of(task, **self.tenant) for task in pool.tasks]
            return score(simulate(pool, MultiTenantScheduler(tenants, policy=self.policy, random_seed=seed)))


WITHOUT = {
    "Model-based search, against random search": Variant({"searcher": "random"}),
    "Learning from other tenants": Variant({"learns_from_others": False}),
    "The adaptive rule, against plain halving": Variant({"rule": "halving"}),
    "The adaptive kernel, against `exp-decay-sum`": Variant({"model": GaussianProcess(kernel="exp-decay-sum")}),
    "Fantasies for running trials": Variant({"model": GaussianProcess(fantasies=0)}),
    "The bonus at rungs that are too early to tell": Variant(constants={"EARLY_BONUS": 1.0}),
    "The model's forecast in the price": Variant(constants={"MODEL_POWER": 0.0}),
    "Realised gains in the price": Variant(constants={"RECORD_POWER": 0.0}),
    "The discount on worker time": Variant(policy=EIRate(discount=0)),
}


@app.command()
def main(
    data: Annotated[Path | None, typer.Option(help="The folder that holds lcbench/ and rbv2_rpart/.")] = None,
    workloads: Annotated[
        str | None, typer.Option(help=f"Some of {', '.join(WORKLOADS)}. lcbench and rpart with --data, else synthetic.")
    ] = None,
    seeds: Seeds = "0-11",
    share: Share = 0.5,
) -> None:
    """Compare the default with itself, less one part at a time."""
    with checking_options():
        seed_list = parse_seeds(seeds)
        names = parse_names("workloads", workloads or ("lcbench,rpart" if data else "synthetic"), WORKLOADS)
        workload_pools = [{seed: draw_pool(name, seed, data) for seed in seed_list} for name in names]
    columns = [_contributions(pools, share) for pools in workload_pools]
    rows = [list(row) for row in zip(WITHOUT, *columns, strict=True)]
    title = f"Times sooner with each ingredient, {share:.0%} of the horizon, {len(seed_list)} seeds"
    typer.echo(Table(title, ["Ingredient", *names], rows).markdown())


def _contributions(pools: Mapping[int, Pool], share: float) -> list[str]:
    def scores(variant: Variant) -> dict[int, Score]:
        return {seed: variant.run(replace(pool, horizon=pool.horizon * share), seed) for seed, pool in pools.items()}

    whole = scores(Variant())
    return [f"{times_sooner(whole, scores(variant)):.2f}" for variant in WITHOUT.values()]
