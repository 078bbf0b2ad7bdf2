import threading

import pytest
from syne_tune import StoppingCriterion
from syne_tune.experiments import load_experiment

from mmt_scheduler import MultiTenantScheduler, PoolTuner
from mmt_scheduler.backends import SimulatedBackend
from mmt_scheduler.journal import read_state
from mmt_scheduler.pool.description import describe
from mmt_scheduler.runtime.remote import send
from tests.toys import ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune


def pool(*tenants, **options):
    return MultiTenantScheduler(tenants, random_seed=0, **options)


def test_pause_resume_and_cancel():
    scheduler = pool(tenant("a"), tenant("b"), policy="fair")
    at = {10: lambda: scheduler.pause_tenant("a"), 20: lambda: scheduler.resume_tenant("a")}
    reports = keep_up(scheduler, curve_of(), seconds=40, at=at | {30: lambda: scheduler.cancel_tenant("b")})
    times = {name: rows.st_tuner_time for name, rows in reports.groupby("config_tenant")}
    assert not times["a"].between(11.5, 20).any() and times["a"].between(21, 30).any() and times["b"].max() <= 31
    assert not reports.duplicated(["trial_id", "epoch"]).any()
    with pytest.raises(ValueError, match="cancelled, which is final"):
        scheduler.resume_tenant("b")


def test_changes_work_under_the_stock_tuner_too():
    scheduler = pool(tenant("a"), tenant("b"))

    def curve(config):
        if len(scheduler.trials()) == 6:
            scheduler.pause_tenant("a")
            scheduler.cancel_tenant("b")
            scheduler.add_tenant(tenant("c", max_trials=3))
        return curve_of()(config)

    tune(scheduler, curve)
    assert scheduler.summary().state.tolist() == ["paused", "cancelled", "finished"]


def test_an_idle_pool_waits_for_work():
    scheduler = pool()
    keep_up(scheduler, result_of(), seconds=100, at={50: lambda: scheduler.add_tenant(plain_tenant(max_trials=3))})
    assert len(scheduler.trials()) == 3


def test_a_new_weight_counts_from_then_on():
    scheduler = pool(plain_tenant("a", searcher="random"), plain_tenant("b", searcher="random"), policy="fair")
    reports = keep_up(scheduler, result_of(), seconds=60, at={40: lambda: scheduler.update_tenant("a", weight=3)})
    assert (reports.config_tenant[reports.st_tuner_time > 41] == "a").mean() == pytest.approx(0.75, abs=0.06)


def test_a_larger_budget_revives_a_finished_tenant():
    scheduler = pool(tenant(budget=10))
    keep_up(scheduler, curve_of(), seconds=99, at={50: lambda: scheduler.update_tenant("a", budget=30)})
    assert scheduler.summary().worker_seconds[0] == pytest.approx(30, abs=1e-3)


def test_a_new_searcher_sees_the_results_so_far():
    run = ByHand(pool(plain_tenant(searcher="random")))
    run.evaluate(bowl, 25)
    run.scheduler.update_tenant("a", searcher="ei")
    assert max(map(bowl, run.evaluate(bowl, 2))) < 0.02  # which 6% of random points are


def test_a_queued_configuration_runs_next_even_past_max_trials():
    run = ByHand(pool(plain_tenant(max_trials=2)))
    run.evaluate(bowl, 2)
    run.scheduler.queue_config("a", {"x": 0.125})
    assert run.evaluate(bowl, 1) == [{"x": 0.125, "y": 0.5, "tenant": "a"}] and run.start() is None


def test_a_stopped_trial_frees_its_worker_and_keeps_its_curve():
    scheduler = pool(tenant(max_trials=1, grace_period=9))
    keep_up(scheduler, curve_of(), at={3.5: lambda: scheduler.stop_trial(0)})
    [trial] = scheduler.trials().itertuples()
    assert (trial.state, trial.last_resource) == ("stopped", 3)


def test_editing_results_changes_the_best():
    run = ByHand(pool(tenant(mode="max", grace_period=9)))
    scheduler, trials = run.scheduler, [run.start(), run.start()]
    for trial, values in zip(trials, [(0.5, 0.9), (0.6, 0.7)], strict=True):
        for epoch, value in enumerate(values, start=1):
            run.report(trial, epoch=epoch, loss=value)

    def best():
        return scheduler.best("a") and (scheduler.best("a").trial_id, scheduler.best("a").value)

    scheduler.correct_result(0, 0.65)
    assert best() == (1, 0.7)
    scheduler.delete_result(1, resource=2)
    assert best() == (0, 0.65)
    scheduler.mark_infeasible(0)
    assert best() == (1, 0.6) and run.report(trials[0], epoch=3, loss=1.0) == "STOP"
    scheduler.delete_result(1)
    assert best() is None and scheduler.trials().state.tolist() == ["failed", "stopped"] and run.start()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.update_tenant("a", wieght=2), "did you mean 'weight'"),
        (lambda s: s.update_tenant("a", weight=2, budget=-1), "budget=-1"),
        (lambda s: s.update_tenant("a", mode="max"), "cannot change"),
        (lambda s: s.update_tenant("a", searcher="no.such:Thing"), "must name a class"),
        (lambda s: s.pause_tenant("aa"), "did you mean 'a'"),
        (lambda s: s.queue_config("a", {"x": 2}), r"config\['x'\]=2"),
        (lambda s: s.stop_trial(7), "trial_id=7"),
        (lambda s: s.correct_result(0, float("nan")), "value=nan"),
        (lambda s: s.delete_result(0, resource=5), "resource=5"),
        (lambda s: s.add_tenant(plain_tenant("b", {"thing": object()})), "a journal holds only"),
    ],
)
def test_a_refused_change_leaves_no_trace(change, message, tmp_path):
    run = ByHand(pool(plain_tenant(), journal=tmp_path))
    run.evaluate(bowl, 1)
    with pytest.raises(ValueError, match=message):
        change(run.scheduler)
    assert [describe(study.tenant) for study in read_state(tmp_path).studies.values()] == [describe(plain_tenant())]
    assert run.scheduler.tenants["a"].weight == 1


def test_changes_arrive_through_the_journal_with_or_without_a_controller(tmp_path):
    pool(journal=tmp_path).close()
    send(tmp_path, "add_tenants", tenants=[describe(plain_tenant(max_trials=2))])
    send(tmp_path, "pause_tenant", name="a")
    scheduler = pool(journal=tmp_path)
    thread = threading.Thread(target=PoolTuner(SimulatedBackend(result_of()), scheduler, sleep_time=0.01).run)
    thread.start()
    try:
        with pytest.raises(ValueError, match="weight=-1"):
            send(tmp_path, "update_tenant", name="a", changes={"weight": -1})
    finally:
        send(tmp_path, "resume_tenant", name="a")
        thread.join()
    assert scheduler.summary().reason.tolist() == ["ran its 2 trials"]


def test_load_experiment_sees_the_results_of_every_controller(tmp_path):
    for trials in (3, 5):
        backend, stop = SimulatedBackend(result_of()), StoppingCriterion(max_num_trials_completed=99)
        PoolTuner(backend, pool(plain_tenant(max_trials=trials)), stop, directory=tmp_path / "team").run()
    experiment = load_experiment("team", local_path=str(tmp_path))
    assert experiment.results.trial_id.tolist() == [0, 1, 2, 3, 4] and experiment.metadata["tenants"] == ["a"]
    assert experiment.best_config()["loss"] == pytest.approx(experiment.results.loss.min())
