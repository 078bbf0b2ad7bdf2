import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.config_space import choice, uniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.backends import SimulatedBackend, SimulatedTime
from mmt_scheduler.journal import JournalError, is_running, read_state
from mmt_scheduler.pool import tables
from tests.space.test_space import DOMAINS
from tests.toys import SPACE, ByHand, bowl, curve_of, keep_up, plain_tenant, result_of, tenant, tune


def pool(*tenants, **options):
    return MultiTenantScheduler(tenants, random_seed=0, **options)


def test_the_stock_tuner_continues_from_a_journal(tmp_path):
    first = pool(tenant(max_trials=12), journal=tmp_path)
    tune(first, curve_of(), seconds=7.5)
    before = first.trials()
    assert "running" in set(before.state) and tables.trials(read_state(tmp_path)).equals(before)
    first.close()
    second = pool(tenant(max_trials=12), journal=tmp_path)
    assert second.trials().equals(before)
    tune(second, curve_of())
    after = second.trials()
    assert len(after) == 12 and not {"running", "requeued", "failed"} & set(after.state)
    assert after.config_x[: len(before)].equals(before.config_x)


def test_a_loaded_tuner_catches_up_with_the_journal(tmp_path):
    scheduler = pool(tenant(max_trials=6), journal=tmp_path)
    stop = StoppingCriterion(max_wallclock_time=3.5)
    tuner = Tuner(SimulatedBackend(curve_of()), scheduler, stop, 2, callbacks=[SimulatedTime()])
    tuner.run()
    scheduler.update_tenant("a", max_trials=8)
    loaded = Tuner.load(str(tuner.tuner_path))
    scheduler.close()
    loaded.stop_criterion = StoppingCriterion(max_wallclock_time=999)
    loaded.run()
    assert tables.summary(read_state(tmp_path)).reason.tolist() == ["ran its 8 trials"]


def test_direction_does_not_matter_after_a_restore(tmp_path):
    def configs(mode, factor):
        for trials in (8, 16):
            scheduler = pool(tenant(mode=mode, max_trials=trials))
            keep_up(scheduler, curve_of(factor=factor), directory=tmp_path / mode)
        return scheduler.trials()[["config_x", "config_y", "last_resource"]]

    assert configs("min", 1).equals(configs("max", -1))


def test_every_domain_and_odd_value_survives(tmp_path):
    space = {**DOMAINS, "shape": choice([(1, 2), (3, 4), (5, 6)]), "table": {"a": [1]}, "text": "é\x00'", "none": None}
    run = ByHand(pool(plain_tenant(space=space), journal=tmp_path))
    values = iter([math.nan, math.inf, -0.0, 1e-310])
    configs = run.evaluate(lambda config: next(values), 4)
    state = read_state(tmp_path)
    assert [{**state.trial(i).config, "tenant": "a"} for i in range(4)] == configs
    assert state.study("a").tenant.space.signature == plain_tenant(space=space).space.signature
    assert tables.trials(state).equals(run.scheduler.trials())


def test_an_edited_listing_applies_and_live_changes_stay(tmp_path):
    first = pool(plain_tenant(max_trials=3), journal=tmp_path)
    first.update_tenant("a", weight=5)
    first.close()
    second = pool(plain_tenant(max_trials=9), plain_tenant("b"), journal=tmp_path)
    assert (second.tenants["a"].weight, second.tenants["a"].max_trials, list(second.tenants)) == (5, 9, ["a", "b"])
    second.close()
    with pytest.raises(ValueError, match=r"config_space=.* new name or a new directory"):
        pool(plain_tenant(space={"x": uniform(0, 2)}), journal=tmp_path)
    assert not is_running(tmp_path)


class Fixed:
    def propose(self, study):
        return {"x": len(study.ledger.trials) / 8}


@pytest.mark.parametrize("searcher", [Fixed(), "tests.journal.test_journal:Fixed"])
def test_a_users_own_searcher_is_taken_up_again(searcher, tmp_path):
    for first_id in (0, 2):
        run = ByHand(pool(plain_tenant(searcher=searcher), journal=tmp_path), first_id)
        run.evaluate(bowl, 2)
        run.scheduler.close()
    assert tables.trials(read_state(tmp_path)).config_x.tolist() == [0, 0.125, 0.25, 0.375]


def test_a_second_writer_is_refused(tmp_path):
    first = pool(journal=tmp_path)
    assert is_running(tmp_path)
    with pytest.raises(JournalError, match="another controller"):
        pool(journal=tmp_path)
    first.close()


def test_an_event_that_cannot_be_written_does_not_take_effect(tmp_path):
    run = ByHand(pool(plain_tenant(), journal=tmp_path))
    trial = run.start()
    run.scheduler._engine.journal.connection.execute("PRAGMA query_only = 1")
    with pytest.raises(JournalError, match="cannot be used"):
        run.report(trial, loss=0.5)
    assert run.scheduler.best("a") is None


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("PRAGMA user_version = 99", "format 99"),
        ("PRAGMA application_id = 1", "some other program"),
        ("UPDATE events SET kind = 'mystery'", "cannot read"),
    ],
)
def test_a_journal_that_is_not_understood_is_refused(damage, message, tmp_path):
    pool(plain_tenant(), journal=tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "journal.sqlite", isolation_level=None)) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        database.execute(damage)
    with pytest.raises(JournalError, match=message):
        pool(journal=tmp_path)


def test_reading_creates_nothing(tmp_path):
    with pytest.raises(JournalError, match="holds no run"):
        read_state(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "entry", [Path("/data"), np.int64(3), np.float32(0.1), math.nan, choice([Path("a"), Path("b")])]
)
def test_a_run_with_paths_or_numpy_values_can_be_continued(entry, tmp_path):
    for trials in (1, 2):
        scheduler = pool(plain_tenant(space={**SPACE, "odd": entry, "text": "0\\07"}, max_trials=trials))
        keep_up(scheduler, result_of(), directory=tmp_path)
    assert pd.read_csv(tmp_path / "results.csv.zip").config_text.tolist() == ["0\\07"] * 2
