import pytest
from syne_tune.config_space import choice

from mmt_scheduler import MultiTenantScheduler
from tests.toys import bowl, curve_of, keep_up, plain_tenant, result_of, tenant


def pool(*tenants, **options):
    return MultiTenantScheduler(tenants, random_seed=0, **options)


def row(scheduler, name):
    return scheduler.summary().set_index("tenant").loc[name]


def seconds_between(reports, start, end):
    """Each report of `result_of()` and `curve_of()` stands for one second."""
    return reports[reports.st_tuner_time.between(start, end)].config_tenant.value_counts()


def test_a_minimum_share_holds_against_a_far_better_offer():
    scheduler = pool(plain_tenant("poor", min_share=0.4, weight=1e-6), plain_tenant("rich", searcher="random"))
    keep_up(scheduler, {"poor": result_of(seconds=3), "rich": result_of(seconds=2)}, seconds=100)
    assert 0.38 <= row(scheduler, "poor").share <= 0.5


def test_no_active_tenant_starves():
    scheduler = pool(plain_tenant("poor", scale=1e30), plain_tenant("rich", scale=1e-30))
    reports = keep_up(scheduler, result_of(), seconds=100)
    assert 3 <= seconds_between(reports, 50, 100)["poor"] <= 10


@pytest.mark.parametrize("policy", ["eirate", "fair"])
def test_code_that_hangs_does_not_get_every_worker(policy):
    scheduler = pool(plain_tenant("good", searcher="random"), plain_tenant("hangs"), policy=policy)
    reports = keep_up(scheduler, {"good": result_of(), "hangs": result_of(seconds=1e6)}, seconds=20)
    assert seconds_between(reports, 0, 20)["good"] == 20


def test_max_workers_leaves_workers_idle():
    scheduler = pool(plain_tenant(max_workers=2, max_trials=10))
    reports = keep_up(scheduler, result_of(), workers=5)
    assert reports.st_tuner_time.value_counts().to_dict() == dict.fromkeys(range(1, 6), 2)
    assert row(scheduler, "a").reason == "ran its 10 trials"


@pytest.mark.parametrize("make", [tenant, plain_tenant])
def test_a_budget_ends_running_trials_by_the_clock(make):
    scheduler = pool(make(budget=50))
    keep_up(scheduler, curve_of(step_seconds=7), workers=3, startup_seconds=1)
    summary = row(scheduler, "a")
    assert summary.worker_seconds == pytest.approx(50) and summary.reason == "used its budget of 50 worker seconds"


@pytest.mark.parametrize(("mode", "factor"), [("min", 1), ("max", -1)])
def test_a_target_ends_a_tenant_at_once(mode, factor):
    scheduler = pool(tenant(mode=mode, target=factor * 0.1))
    reports = keep_up(scheduler, curve_of(factor=factor))
    first_hit = reports.st_tuner_time[factor * reports.loss <= 0.1].min()
    assert first_hit == reports.st_tuner_time.max() and "target" in row(scheduler, "a").reason


def test_a_timeout_keeps_the_curve():
    scheduler = pool(tenant(timeout=5, max_trials=1, grace_period=9))
    keep_up(
        scheduler, lambda config: [{"epoch": 1, "loss": 0.5, "seconds": 1}, {"epoch": 2, "loss": 0, "seconds": 1e6}]
    )
    [trial] = scheduler.trials().itertuples()
    assert (trial.state, trial.value, trial.worker_seconds) == ("stopped", 0.5, pytest.approx(5))


@pytest.mark.parametrize("policy", ["eirate", "fair"])
def test_a_late_joiner_is_served_promptly_and_does_not_take_over(policy):
    scheduler = pool(plain_tenant("a"), plain_tenant("b"), policy=policy)
    at = {40: lambda: scheduler.add_tenant(plain_tenant("late"))}
    reports = keep_up(scheduler, result_of(), seconds=80, at=at)
    assert reports.st_tuner_time[reports.config_tenant == "late"].min() <= 42
    after = seconds_between(reports, 41, 80)
    assert after["a"] >= 5 and after["b"] >= 5


def test_a_tenant_whose_trials_all_fail_is_halted_alone_and_can_be_resumed():
    broken = [True]

    def curve(config):
        assert not broken[0]
        return result_of()(config)

    def mend():
        assert row(scheduler, "bad").state == "failed" and "8 trials in a row failed" in row(scheduler, "bad").reason
        broken[0] = False
        scheduler.resume_tenant("bad")

    scheduler = pool(plain_tenant("bad", max_trials=9), plain_tenant("good"), policy="fair")
    keep_up(scheduler, {"bad": curve, "good": result_of()}, seconds=80, at={20: mend}, startup_seconds=1)
    assert (row(scheduler, "bad").state, row(scheduler, "bad").failed) == ("finished", 8)
    assert row(scheduler, "bad").trials == 8 + 9
    assert row(scheduler, "good").failed == 0


class Raising:
    def propose(self, *arguments):
        raise KeyError("my bug")

    judge = next_step = propose


@pytest.mark.parametrize("role", ["searcher", "rule"])
def test_a_method_that_keeps_raising_halts_its_tenant_with_the_logs_path(role, tmp_path):
    scheduler = pool(tenant("bad", max_trials=9, **{role: Raising()}), tenant("good", max_trials=4))
    keep_up(scheduler, curve_of(), directory=tmp_path)
    assert scheduler.summary().state.tolist() == ["failed", "finished"]
    assert "my bug" in row(scheduler, "bad").reason and str(tmp_path / "pool.log") in row(scheduler, "bad").reason
    assert "Traceback" in (tmp_path / "pool.log").read_text()
    scheduler.update_tenant("bad", searcher="random", rule="halving")
    scheduler.resume_tenant("bad")
    keep_up(scheduler, curve_of())
    assert row(scheduler, "bad").state == "finished"


def test_garbage_in_reports_costs_only_its_tenant():
    junk = [{"epoch": "x", "loss": []}, {"epoch": 1e400, "loss": 1}, {"epoch": 1, "loss": 10**400, "n": 10**400}]
    scheduler = pool(tenant("bad", max_trials=3), tenant("good", {"x": choice([0.3]), "y": 0.8}))
    keep_up(scheduler, {"bad": lambda config: [{**r, "seconds": 1} for r in junk], "good": curve_of(bowl)})
    assert scheduler.best("bad") is None and scheduler.best("good").resource == 9
