import json

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend import LocalBackend
from syne_tune.backend.simulator_backend.simulator_callback import SimulatorCallback
from syne_tune.blackbox_repository.blackbox import from_function
from syne_tune.blackbox_repository.simulated_tabular_backend import UserBlackboxBackend
from syne_tune.config_space import choice, randint
from syne_tune.experiments import load_experiment

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.backends import SimulatedBackend, SimulatedTime
from mmt_scheduler.pool.policies import POLICIES
from mmt_scheduler.rules import SuccessiveHalving
from mmt_scheduler.search import RandomSearch
from tests.toys import SPACE, ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune

SCRIPT = """
saved = pathlib.Path(args.st_checkpoint_dir, "epoch")
saved.parent.mkdir(parents=True, exist_ok=True)
start = time.time()
if args.tenant == "plain":
    report(score=float(args.n), st_worker_time=0.01)
else:
    for epoch in range(int(saved.read_text() or 0) + 1 if saved.exists() else 1, int(getattr(args, "epochs", 9)) + 1):
        time.sleep(0.02)
        saved.write_text(str(epoch))
        report(epoch=epoch, loss=float(args.x) + 1 / epoch, st_worker_time=time.time() - start)
"""


@pytest.mark.parametrize("max_resource_attr", [None, "epochs"])
def test_unlike_tenants_share_syne_tunes_local_backend(write_script, max_resource_attr):
    tenants = [
        tenant("curves", max_trials=7, max_resource_attr=max_resource_attr, rule=SuccessiveHalving()),
        plain_tenant("plain", {"n": randint(1, 3)}, metric="score", mode="max"),
    ]
    scheduler = MultiTenantScheduler(tenants, random_seed=0)
    backend = LocalBackend(str(write_script(SCRIPT)), rotate_gpus=False)
    tuner = Tuner(backend, scheduler, StoppingCriterion(max_wallclock_time=120), n_workers=2, sleep_time=0.01)
    tuner.run()
    assert scheduler.summary().state.tolist() == ["finished"] * 2
    plain = scheduler.best("plain")
    assert (plain.config, plain.value, plain.resource) == ({"n": 3}, 3, None)
    results = load_experiment(tuner.name).results
    best = results.loc[results.loss.idxmin()]
    assert (scheduler.best("curves").trial_id, scheduler.best("curves").resource) == (best.trial_id, 9)
    assert "PAUSE" in set(results.st_decision)


def simulator():
    def evaluate(config, fidelity, seed):
        return [[bowl(config) + 1 / epoch, 10.0 * epoch] for epoch in range(1, 10)]

    blackbox = from_function(SPACE, evaluate, {"epoch": randint(1, 9)}, ["loss", "elapsed"])
    type(blackbox).fidelity_values = list(range(1, 10))
    return UserBlackboxBackend(blackbox, elapsed_time_attr="elapsed", tuner_sleep_time=1)


def test_it_runs_on_syne_tunes_simulator():
    scheduler, backend = MultiTenantScheduler([tenant("a"), tenant("b")], random_seed=0), simulator()
    stop = StoppingCriterion(max_wallclock_time=600)
    Tuner(backend, scheduler, stop, 3, sleep_time=0, callbacks=[SimulatorCallback()], save_tuner=False).run()
    summary = scheduler.summary()
    assert summary.worker_seconds.sum() == pytest.approx(3 * 600, rel=0.1) and summary.best.max() < 0.25


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_tunes_every_tenant(policy):
    tenants = [tenant("down"), tenant("up", metric="score", mode="max"), plain_tenant("plain")]
    scheduler = MultiTenantScheduler(tenants, policy=policy, random_seed=0)
    curves = {"down": curve_of(), "up": curve_of(metric="score", factor=-1), "plain": result_of(seconds=4)}
    reports = tune(scheduler, curves, seconds=150, workers=3, startup_seconds=0.5)
    assert max(bowl(scheduler.best(name).config) for name in curves) < 0.02
    assert scheduler.best("up").value == reports.score.max()
    assert scheduler.summary().worker_seconds.sum() == pytest.approx(450, rel=0.05)
    assert scheduler.trials().worker_seconds.sum() == pytest.approx(scheduler.summary().worker_seconds.sum())


def test_the_model_beats_random_search():
    def regret(**options):
        run = ByHand(MultiTenantScheduler([plain_tenant(**options)], random_seed=0))
        return min(map(bowl, run.evaluate(bowl, 25)))

    assert regret() < 0.1 * regret(searcher=RandomSearch())


def test_the_best_may_be_at_any_level_and_has_the_tuners_id():
    run = ByHand(MultiTenantScheduler([tenant(grace_period=9)], tenant_attr="team"), first_id=40)
    trial = run.start()
    assert trial.config["team"] == "a" and run.scheduler.best("a") is None
    for epoch, loss in enumerate([0.5, 0.2, 0.4], start=1):
        run.report(trial, epoch=epoch, loss=loss)
    best = run.scheduler.best("a")
    assert (best.trial_id, best.value, best.resource) == (40, 0.2, 2)
    with pytest.raises(ValueError, match="tenant='b'"):
        run.scheduler.best("b")


def test_first_points_come_first():
    run = ByHand(MultiTenantScheduler([plain_tenant(points_to_evaluate=[{"x": 0.1}, {"x": 0.2, "y": 1}])]))
    assert [(c["x"], c["y"]) for c in run.evaluate(bowl, 2)] == [(0.1, 0.5), (0.2, 1.0)]


def test_a_trial_that_would_be_resumed_at_once_is_not_paused():
    scheduler = MultiTenantScheduler([tenant(max_trials=25, rule=SuccessiveHalving())], random_seed=0)
    reports = tune(scheduler, curve_of(), workers=1)
    # The last trials are promoted for want of new ones, which the rule could not know when it paused them.
    reports = reports[: reports.trial_id.idxmax()]
    assert not ((reports.st_decision == "PAUSE") & (reports.trial_id.shift(-1) == reports.trial_id)).any()
    assert ((reports.st_decision == "CONTINUE") & (reports.epoch == 1)).any()


def test_a_second_worker_does_not_repeat_the_first_ones_bet():
    run = ByHand(MultiTenantScheduler([plain_tenant()], random_seed=0))
    run.evaluate(bowl, 6)
    first, second = run.start().config, run.start().config
    assert abs(first["x"] - second["x"]) + abs(first["y"] - second["y"]) > 0.05


def test_an_offer_is_priced_again_only_when_its_study_changes():
    run = ByHand(MultiTenantScheduler([plain_tenant(name, learns_from_others=False) for name in "abc"], random_seed=0))
    run.evaluate(bowl, 12)
    served = run.start().config["tenant"]
    planners = run.scheduler._pool._planners
    assert {name for name, planner in planners.items() if planner._price is None} == {served}
    for planner in planners.values():
        cached = [forecast.rate for forecast in planner.view.forecasts([], planner.view.prospects)]
        planner.view._forecasts.clear()
        fresh = [planner.view.forecasts([], point[None])[0].rate for point in planner.view.prospects]
        assert cached == pytest.approx(fresh, rel=1e-3)


def test_a_loaded_tuner_requeues_the_trials_that_were_running():
    scheduler = MultiTenantScheduler([plain_tenant(space={"x": choice([0.1, 0.2, 0.3]), "y": 0.8})], random_seed=0)
    backend = SimulatedBackend(result_of(seconds=10))
    tuner = Tuner(backend, scheduler, StoppingCriterion(max_wallclock_time=5), 2, callbacks=[SimulatedTime()])
    tuner.run()
    loaded = Tuner.load(str(tuner.tuner_path))
    loaded.stop_criterion = StoppingCriterion(max_wallclock_time=100)
    loaded.run()
    assert loaded.scheduler.trials().state.tolist() == ["completed"] * 3
    assert json.loads((tuner.tuner_path / "metadata.json").read_text())["tenants"] == ["a"]


class Extended(MultiTenantScheduler):
    def metadata(self):
        return {**super().metadata(), "team": "vision"}

    def metric_mode(self):
        return super().metric_mode()

    def suggest(self):
        return super().suggest()


class Replaced(MultiTenantScheduler):
    def metadata(self):
        return {}

    def metric_mode(self):
        return "min"


@pytest.mark.parametrize("kind", [MultiTenantScheduler, Extended, Replaced])
@pytest.mark.parametrize("same_tuner", [True, False])
def test_a_second_run_takes_up_what_the_first_left(same_tuner, kind):
    scheduler = kind([tenant(max_trials=12)], random_seed=0)
    stop = StoppingCriterion(max_wallclock_time=9.5)
    tuner = Tuner(SimulatedBackend(curve_of()), scheduler, stop, 2, callbacks=[SimulatedTime()], save_tuner=False)
    tuner.run()
    if same_tuner:
        stop.max_wallclock_time = 999
        tuner.run()
    else:
        tune(scheduler, curve_of())
    assert len(scheduler.trials()) == 12 and not {"running", "requeued"} & set(scheduler.trials().state)


def test_a_tenant_finishes_although_a_promotion_falls_due_after_the_tuner_stopped_asking():
    run = ByHand(MultiTenantScheduler([tenant("a", max_trials=5, rule=SuccessiveHalving())], random_seed=0))
    *early, last = (run.start() for _ in range(5))
    for loss, trial in enumerate(early):
        assert run.report(trial, epoch=1, loss=loss) == "PAUSE"
    best = run.start()
    assert run.start() is None
    run.complete(best, epoch=9, loss=0)
    assert run.report(last, epoch=1, loss=9) == "STOP"  # which lifts the runner-up into the top third
    assert run.scheduler.summary().state.tolist() == ["finished"]


def test_a_pool_tuner_pauses_trials_after_a_stock_tuner_has_run_out(tmp_path):
    scheduler = MultiTenantScheduler([tenant(max_trials=2, rule=SuccessiveHalving())], random_seed=0, journal=tmp_path)
    tune(scheduler, curve_of())
    scheduler.update_tenant("a", max_trials=12)
    assert "PAUSE" in set(keep_up(scheduler, curve_of()).st_decision)


def test_a_configuration_queued_after_a_tuner_has_run_out_is_run_by_the_next():
    scheduler = MultiTenantScheduler([plain_tenant(max_trials=2)], random_seed=0)
    tune(scheduler, result_of())
    scheduler.queue_config("a", {"x": 0.3, "y": 0.8})
    tune(scheduler, result_of())
    assert scheduler.best("a").value == 0
