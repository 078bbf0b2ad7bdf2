import sqlite3

import pytest
from syne_tune.config_space import loguniform, uniform

from mmt_scheduler.journal import read_events
from mmt_scheduler.web import ApiError, change_queue
from tests.processes import wait_for


def test_creating_a_tenant_is_idempotent_by_name(pool):
    def create(**settings):
        return pool.operator.create_tenant("team/a <b>?", {"lr": loguniform(0.01, 1)}, metric="loss", **settings)

    first = create()
    assert first["tenant"]["settings"]["config_space"] == {"lr": {"loguniform": [0.01, 1]}}
    assert create() == {"tenant": first["tenant"], "token": None}
    assert pool.client(first["token"]).pause_tenant("team/a <b>?")["state"] == "paused"
    with pytest.raises(ApiError, match=r"with another mode.*409"):
        create(mode="max")


def test_a_refusal_names_the_argument_its_value_and_the_rule(pool):
    for settings, complaint in [
        ({"weight": 0}, "weight=0 is not valid: it must be a finite number, above 0"),
        ({"weight": "2"}, "weight='2' is not valid: it must be a valid"),
        ({"entry_point": "train"}, "this pool has no workers"),
    ]:
        with pytest.raises(ApiError, match=complaint):
            pool.add("a", **settings)


def test_trials_can_be_queued_corrected_stopped_and_forgotten(pool):
    client = pool.client(pool.add("a", epochs=9, mode="max"))
    assert client.queue_config("a", {"x": 0.25})["queued"] == 1
    lease = client.ask("w")
    assert lease.config == {"x": 0.25}
    assert client.queue_config("a", {"x": 0.25})["queued"] == 0
    assert client.queue_config("a", {"x": 0.25}, again=True)["queued"] == 1
    lease.measure(0.5, 1)
    lease.measure(9.0, 2)
    assert client.correct_result(lease.trial_id, 0.75)["curve"][1] == {"resource": 2, "value": 0.75}
    assert client.stop_trial(lease.trial_id)["state"] == "stopped"
    assert lease.should_stop()
    assert client.delete_result(lease.trial_id)["curve"] == []
    assert client.tenant("a")["best"] is None


def test_changes_wait_for_a_busy_pool_in_order_and_repeats_join_them(pool, monkeypatch):
    pool.add("a", epochs=9)
    pool.operator.ask("w").measure(0.5, 1)
    pool.operator.stop_trial(0)
    before = len(list(read_events(pool.directory)))
    monkeypatch.setattr(change_queue, "PATIENCE_SECONDS", 0.01)
    with pool.service.engine.lock:
        for route in ("trials/0/correct",) * 3 + ("tenants/a/pause", "tenants/a/resume", "tenants/a/pause"):
            assert pool.request("POST", f"/api/{route}", json={"value": 1}).status_code == 202
    wait_for(lambda: len(list(read_events(pool.directory, before))) >= 4)
    edit, *moves = read_events(pool.directory, before)
    assert (edit.value, [move.state for move in moves]) == (1, ["paused", "active", "paused"])


def test_trials_come_in_pages(pool):
    pool.add("a")
    for number in range(4):
        pool.operator.ask(str(number))
    assert [trial["trial_id"] for trial in pool.request("GET", "/api/trials?offset=1&limit=2").json()] == [1, 2]


def test_a_space_is_widened_and_keeps_its_results(serve):
    pool = serve("workers = 1")
    client = pool.client(pool.add("a"))
    client.ask("w").complete(0.5)
    wider = client.update_tenant("a", config_space={"x": uniform(-1, 2)})
    assert (wider["settings"]["config_space"], wider["best"]["value"]) == ({"x": {"uniform": [-1, 2]}}, 0.5)
    with pytest.raises(ApiError, match="can only be widened"):
        client.update_tenant("a", config_space={"x": uniform(0, 1)})

    space = {"x": {"uniform": [0, 1]}, "data": {"choice": ["a", "b"]}}
    token = pool.operator.create_tenant("b", space, metric="loss", entry_point="train", max_trials=1)["token"]
    for sender, text, complaint in [(pool.client(token), "c", "Only the operator"), (pool.operator, "../c", "a path")]:
        with pytest.raises(ApiError, match=complaint):
            sender.update_tenant("b", config_space=space | {"data": {"choice": ["a", "b", text]}})
    pool.client(token).update_tenant("b", config_space=space | {"x": {"uniform": [0, 3]}})


def test_own_workers_report_other_numbers(pool):
    client = pool.client(pool.add("a", epochs=9))
    lease = client.ask("w")
    lease.measure(0.5, 1, accuracy=0.7)
    with pytest.raises(ApiError, match="must not be the metric"):
        lease.measure(0.4, 2, loss=0.1)
    lease.complete(0.25, 2, accuracy=0.9, odd=float("nan"))
    trial = client.trial(lease.trial_id)
    assert trial["reported"] == {"accuracy": 0.9, "odd": None}
    assert [point["value"] for point in trial["reported_curves"]["accuracy"]] == [0.7, 0.9]


def test_nothing_is_acknowledged_while_the_disk_is_full(pool, monkeypatch):
    def fail(statements):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    pool.add("a")
    with monkeypatch.context() as patch:
        patch.setattr(pool.service.engine.journal, "_commit", fail)
        assert [pool.request("POST", "/api/tenants/a/pause").status_code for _ in range(2)] == [503, 503]
    assert pool.operator.pause_tenant("a")["state"] == "paused"
