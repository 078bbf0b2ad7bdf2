"""Reports as real training code makes them."""

import math

import pytest
from syne_tune import Tuner
from syne_tune.config_space import choice, loguniform, uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import read_state
from mmt_scheduler.pool import tables
from mmt_scheduler.pool.other_values import MAX_NAMES
from tests.toys import SPACE, ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune

DRIVERS = pytest.mark.parametrize("drive", [keep_up, tune])


def pool(*tenants, **options):
    return MultiTenantScheduler(tenants, random_seed=0, **options)


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.name.endswith("diagnosis")]


def test_a_trainer_that_stops_just_short_has_reached_its_rung():
    def curve(config):
        for epoch in range(1, config["epochs"] + 1):
            yield {"epoch": 0.94 * epoch, "loss": bowl(config) + 1 / epoch, "seconds": epoch}

    scheduler = pool(tenant(max_trials=15, max_resource_attr="epochs", rule="halving"))
    keep_up(scheduler, curve)
    trials = scheduler.trials()
    assert set(trials.query("state == 'paused'")["last_resource"]) == {1, 3}
    assert set(trials.query("state == 'completed'")["last_resource"]) == {0.94 * 9}


def test_so_it_has_under_the_stock_tuner_where_it_goes_on_from_its_checkpoint(write_script):
    script = write_script("""
        done = pathlib.Path(args.st_checkpoint_dir, "epoch")
        done.parent.mkdir(exist_ok=True)
        for epoch in range(int(done.read_text()) + 1 if done.exists() else 1, int(args.epochs) + 1):
            done.write_text(str(epoch))
            report(epoch=epoch - 0.06, loss=float(args.x), resumed=int(epoch > 1))
    """)
    scheduler = pool(tenant(max_resource=3, max_resource_attr="epochs", rule="halving"))
    until_resumed = lambda status: (scheduler.trials()["last_resource"] > 2).any()  # noqa: E731
    tuner = Tuner(LocalBackend(script), scheduler, until_resumed, 1, sleep_time=0.01, save_tuner=False)
    tuner.run()
    reports, trials = tuner.callbacks[0].dataframe(), scheduler.trials()
    assert reports["epoch"].tolist()[-3:] == pytest.approx([0.94, 1.94, 2.94])
    # The tuner may have started one more trial as it stopped.
    assert (reports["epoch"] < 1).sum() == (trials["last_resource"] > 0).sum()


@DRIVERS
def test_a_check_before_training_is_no_result(drive, caplog):
    def curve(config):
        yield {"epoch": 0, "loss": 0.0, "seconds": 0.1}
        yield from curve_of(steps=config["epochs"])(config)

    scheduler = pool(tenant(max_trials=9, target=1e-9, max_resource_attr="epochs", rule="halving"))
    drive(scheduler, curve)
    trials = scheduler.trials()
    assert len(trials) == 9 and (trials["resource"] > 0).all() and scheduler.best("a").value > 0
    assert set(trials["last_resource"]) <= {1, 3, 9} and not warnings_in(caplog)


def test_a_script_of_one_step_that_counts_from_zero_has_a_best():
    scheduler = pool(tenant(max_trials=2))
    keep_up(scheduler, lambda config: [{"epoch": 0, "loss": bowl(config), "seconds": 1}])
    assert scheduler.best("a").resource == 0


@DRIVERS
@pytest.mark.parametrize(("key", "value"), [("loss", "tensor(0.31)"), ("loss", [0.31]), ("epoch", "1/9")])
def test_what_is_not_a_number_fails_the_trial_by_name(drive, key, value):
    scheduler = pool(tenant(max_trials=2))
    drive(scheduler, lambda config: [{"epoch": 1, "loss": 0.3, "seconds": 1, key: value}])
    [status] = scheduler.summary().itertuples()
    assert status.state == "failed" and f"{key}={value!r}" in status.reason


@pytest.mark.parametrize("checkpoints", [True, False])
def test_only_a_real_restart_is_warned_of(checkpoints, caplog):
    def curve(config):
        for report in curve_of()(config):
            yield {**report, "loss": report["loss"] + 0.01, "seconds": report["seconds"] - 0.5}
            yield report

    keep_up(pool(tenant(max_trials=9, rule="halving")), curve, checkpoints=checkpoints)
    assert ["from the start again" in warning for warning in warnings_in(caplog)] == [True] * (not checkpoints)


@pytest.mark.parametrize("space", [SPACE, {"augment": choice([True, False])}])
def test_configurations_that_change_nothing_are_warned_of_once(space, caplog):
    keep_up(
        pool(tenant(space=space, max_trials=9), tenant("b", max_trials=9)),
        {"a": curve_of(lambda c: 1), "b": curve_of()},
    )
    [warning] = warnings_in(caplog)
    assert "'a' gets the very same results" in warning


def test_models_that_learn_nothing_are_not_taken_for_ignored_configurations(caplog):
    losses = iter([0.1] + [0.5] * 8)
    ByHand(pool(plain_tenant(searcher="random"))).evaluate(lambda config: next(losses), 9)
    assert not warnings_in(caplog)


def test_every_number_is_kept_in_the_journal(tmp_path, caplog):
    def curve(config):
        for epoch, loss in enumerate([3, 1, 2], start=1):
            yield {"train": {"loss": 10 * epoch}, "seconds": epoch - 0.5}
            others = {"top5": epoch, "state": 7, "odd": math.nan, "note": "text", "flag": True}
            yield {"epoch": epoch, "loss": loss, "seconds": epoch, **others}
        yield {f"layer{index}": index for index in range(2 * MAX_NAMES)} | {"seconds": 4}

    keep_up(pool(tenant(max_trials=1, rule="none")), curve, directory=tmp_path)
    state = read_state(tmp_path)
    row = tables.trials(state).iloc[0]
    assert (row["state"], row["reported_state"], row["top5"], row["train/loss"]) == ("completed", 7, 2, 30)
    assert math.isnan(row["odd"]) and not {"note", "flag"} & set(row.index)
    assert list(state.studies["a"].others[0].curves["top5"][1]) == [1, 2, 3]
    assert len(tables.other_values(state, 0)) == MAX_NAMES and "not kept" in warnings_in(caplog)[0]


def test_a_wider_range_keeps_the_results_and_is_searched(tmp_path):
    def run(space, max_trials):
        scheduler = pool(plain_tenant(space=space, max_trials=max_trials))
        keep_up(scheduler, result_of(lambda config: abs(math.log10(config["lr"]) + 5)), directory=tmp_path)
        return scheduler

    before = run({"lr": loguniform(1e-3, 1), "kind": "a"}, 8).trials()
    after = run({"lr": loguniform(1e-6, 1), "kind": choice(["a", "b"])}, 20)
    assert after.trials()["value"][:8].tolist() == before["value"].tolist()
    assert after.best("a").config["lr"] < 1e-4
    assert tables.trials(read_state(tmp_path)).equals(after.trials())
    for narrower in ({"lr": loguniform(1e-5, 9), "kind": choice(["a", "b"])}, {"lr": uniform(0, 1), "kind": "a"}):
        with pytest.raises(ValueError, match=r"config_space\.(lr|kind)=.* leaves out"):
            after.update_tenant("a", config_space=narrower)


def test_more_choices_revive_a_tenant_that_had_tried_them_all():
    scheduler = pool(plain_tenant(space={"x": choice([1, 2])}))
    widen = {50: lambda: scheduler.update_tenant("a", config_space={"x": choice([0, 1, 2])})}
    keep_up(scheduler, result_of(lambda config: config["x"]), seconds=100, at=widen)
    assert sorted(scheduler.trials()["value"]) == [0, 1, 2]
