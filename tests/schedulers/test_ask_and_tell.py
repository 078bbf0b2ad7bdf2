"""Loops that users write round a scheduler, with no tuner."""

from datetime import datetime

import dill
import pytest
from syne_tune.backend.trial_status import Trial
from syne_tune.optimizer.schedulers.ask_tell_scheduler import AskTellScheduler

from mmt_scheduler import ASHA, MOBSTER, BayesianOptimization, MultiTenantScheduler
from tests.toys import SPACE, bowl, plain_tenant


def optimiser():
    return BayesianOptimization(SPACE, metric="loss", random_seed=0)


def trial_of(trial_id, config):
    return Trial(trial_id, config, datetime(2020, 1, 1))


def ask(scheduler, trial_id, *, gives_id=True, adds=False):
    trial = trial_of(trial_id, (scheduler.suggest(trial_id) if gives_id else scheduler.suggest()).config)
    if adds:
        scheduler.on_trial_add(trial)
    return trial


def tell(scheduler, trial):
    scheduler.on_trial_complete(trial=trial, result={"loss": bowl(trial.config)})


@pytest.mark.parametrize("adds", [False, True])
@pytest.mark.parametrize("gives_id", [False, True])
def test_results_told_in_any_order_are_learned_under_the_callers_ids(gives_id, adds):
    scheduler, told = optimiser(), {}
    for first in range(100, 118, 3):
        for trial in reversed([ask(scheduler, first + i, gives_id=gives_id, adds=adds) for i in range(3)]):
            tell(scheduler, trial)
            told[trial.trial_id] = bowl(trial.config)
    trials = scheduler.trials()
    assert dict(zip(trials.trial_id, trials.value, strict=True)) == told
    assert trials.value.equals(bowl({"x": trials.config_x, "y": trials.config_y}))
    assert scheduler.best().value < 2e-3


def test_syne_tunes_own_loop_maximises_and_survives_pickling():
    loop = AskTellScheduler(BayesianOptimization(SPACE, metric="score", mode="max", random_seed=0))
    for step in range(15):
        trial = loop.ask()
        loop = dill.loads(dill.dumps(loop)) if step == 5 else loop
        loop.tell(trial, {"score": -bowl(trial.config)})
    best = loop.base_scheduler.best()
    assert loop.best_trial("score").trial_id == best.trial_id and best.value > -2e-3
    assert set(loop.base_scheduler.trials().state) == {"completed"}


@pytest.mark.parametrize("gives_id", [False, True])
def test_a_caller_that_always_uses_one_id_loses_nothing(gives_id):
    scheduler = optimiser()
    for _ in range(3):
        tell(scheduler, ask(scheduler, 0, gives_id=gives_id))
    assert scheduler.trials().state.tolist() == ["completed"] * 3


def test_a_result_told_twice_counts_once():
    scheduler = optimiser()
    trial = ask(scheduler, 0, gives_id=False)
    tell(scheduler, trial)
    tell(scheduler, trial)
    assert len(scheduler.trials()) == 1


def test_results_that_were_never_asked_for_are_learned():
    scheduler = optimiser()
    for index in range(16):
        tell(scheduler, trial_of(index, {"x": index % 4 / 3, "y": index // 4 / 3}))
    assert len(scheduler.trials()) == 16 and bowl(scheduler.suggest(16).config) < 0.015


def test_a_trial_of_the_callers_own_stays_running_when_the_first_suggestion_is_made():
    scheduler, own = optimiser(), trial_of(7, {"x": 0.3, "y": 0.8})
    scheduler.on_trial_add(own)
    assert scheduler.suggest(8).config != own.config
    tell(scheduler, own)
    assert scheduler.best().trial_id == 7


@pytest.mark.parametrize(
    ("config", "message"),
    [({"x": 0.1}, "must name its tenant under 'tenant'"), ({"x": 7, "tenant": "b"}, r"trial 5's config\['x'\]=7")],
)
def test_a_result_that_cannot_be_placed_is_refused(config, message):
    scheduler = MultiTenantScheduler([plain_tenant("a"), plain_tenant("b")])
    with pytest.raises(ValueError, match=message):
        scheduler.on_trial_complete(trial_of(5, config), {"loss": 1})
    assert scheduler.trials().empty


def test_tenants_with_the_same_configuration_get_their_own_results():
    scheduler = MultiTenantScheduler([plain_tenant("a"), plain_tenant("b")])
    for trial in reversed([ask(scheduler, index, gives_id=False) for index in range(2)]):
        scheduler.on_trial_complete(trial, {"loss": ord(trial.config["tenant"])})
    assert [scheduler.best(name).value for name in "ab"] == [ord("a"), ord("b")]


def test_a_result_may_be_told_to_a_later_scheduler_with_the_same_journal(tmp_path):
    first = MultiTenantScheduler([plain_tenant()], journal=tmp_path)
    trial = ask(first, 0)
    first.close()
    second = MultiTenantScheduler([plain_tenant()], journal=tmp_path)
    tell(second, trial)
    second.close()
    assert second.trials().state.tolist() == ["completed"]


def test_a_failure_can_be_told():
    scheduler = optimiser()
    scheduler.on_trial_error(ask(scheduler, 3, gives_id=False))
    assert scheduler.trials()[["trial_id", "state"]].values.tolist() == [[3, "failed"]]


@pytest.mark.parametrize("build", [optimiser, lambda: ASHA(SPACE, "loss", max_t=9)])
def test_a_last_result_that_comes_only_with_the_completion_counts(build):
    scheduler = build()
    trial = ask(scheduler, 0)
    scheduler.on_trial_result(trial, {"epoch": 1, "loss": 0.5})
    scheduler.on_trial_complete(trial, {"epoch": 2, "loss": 0.2})
    assert scheduler.best().value == 0.2


@pytest.mark.parametrize("kind", ["stopping", "promotion"])
def test_a_loop_that_gives_every_run_a_new_id_still_halves(kind):
    scheduler = MOBSTER(SPACE, "loss", max_t=9, type=kind, random_seed=0)
    for trial_id in range(20):
        trial = ask(scheduler, trial_id)
        for epoch in range(1, 10):
            if scheduler.on_trial_result(trial, {"epoch": epoch, "loss": bowl(trial.config) + 1 / epoch}) != "CONTINUE":
                break
    trials = scheduler.trials()
    assert {1, 9} <= set(trials.last_resource) and "running" not in set(trials.state)
    assert not trials.duplicated(["config_x", "config_y"]).any()
