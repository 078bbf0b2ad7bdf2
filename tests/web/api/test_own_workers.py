import math
import threading

import pytest

from mmt_scheduler.journal import read_events, read_state
from mmt_scheduler.search import RandomSearch
from mmt_scheduler.web import ApiError, change_queue
from tests.processes import PATIENCE_SECONDS, wait_for


@pytest.fixture
def timer(pool, monkeypatch):
    """The leases' clock, which moves only when the test moves it."""
    now = [0.0]
    monkeypatch.setattr(pool.service.workers, "_timer", lambda: now[0])

    def advance(seconds):
        with pool.service.engine.lock:
            now[0] += seconds
            pool.service.workers.sweep()

    return advance


def test_a_worker_tunes_its_tenant_to_the_end(pool):
    client = pool.client(pool.add("a", max_trials=5, searcher="ei", mode="max"))
    tried = []
    for lease in client.work("w"):
        tried.append(lease.config["x"])
        assert lease.measure(lease.config["x"])
    status = client.tenant("a")
    assert (status["state"], status["trials"], status["best"]["value"]) == ("finished", 5, max(tried))


def test_repeating_a_request_changes_nothing(pool):
    client = pool.client(pool.add("a", epochs=9))

    def twice(request):
        first, events = request(), len(list(read_events(pool.directory)))
        assert request() == first
        assert len(list(read_events(pool.directory))) == events

    twice(lambda: client.ask("w").number)
    lease, other = client.ask("w"), client.ask("other")
    assert other.trial_id != lease.trial_id
    twice(lambda: lease.measure(0.5, 1))
    twice(lambda: lease.measure(math.nan, 2))
    twice(lambda: lease.complete(0.25, 3))
    twice(other.mark_infeasible)
    twice(lambda: client.queue_config("a", {"x": 0.5}))
    twice(lambda: client.update_tenant("a", max_trials=7, rule="median"))
    twice(lambda: client.delete_result(lease.trial_id, 1))
    assert client.trial(lease.trial_id)["curve"] == [{"resource": 2, "value": None}, {"resource": 3, "value": 0.25}]
    twice(lambda: client.mark_infeasible(lease.trial_id))
    twice(lambda: client.pause_tenant("a"))
    twice(lambda: client.cancel_tenant("a"))


def test_a_measurement_must_fit_the_tenant_and_the_earlier_ones(pool):
    lease = pool.client(pool.add("a", epochs=9)).ask("w")
    lease.measure(0.5, 2)
    for value, resource, complaint in [(0.4, 2, "reported 0.5"), (0.4, 1, "rising order"), (0.4, None, "'epoch'")]:
        with pytest.raises(ApiError, match=complaint):
            lease.measure(value, resource)


def test_an_infeasible_trial_keeps_its_reason_and_loses_its_results(pool):
    client = pool.client(pool.add("a", epochs=9))
    lease = client.ask("w")
    lease.measure(0.5, 1)
    lease.mark_infeasible("out of memory")
    trial = client.trial(lease.trial_id)
    assert (trial["state"], trial["reason"], client.tenant("a")["best"]) == ("failed", "out of memory", None)


def test_an_expired_lease_goes_to_another_worker_and_its_holder_is_not_heard(pool, timer):
    client = pool.client(pool.add("a", epochs=9))
    first = client.ask("first")
    first.measure(0.5, 1)
    for _ in range(3):
        timer(59)
        assert not first.should_stop()
    timer(61)
    second = client.ask("second")
    assert (second.trial_id, second.config, second.resume_from) == (first.trial_id, first.config, 1)
    assert not first.measure(0.0, 2)
    first.complete()
    assert first.state == "requeued"
    assert second.measure(0.4, 2)
    assert not second.should_stop()


def test_a_result_outlives_the_lease_of_a_worker_that_never_completes(pool, timer):
    client = pool.client(pool.add("a"))
    client.ask("w").measure(0.5)
    timer(61)
    assert [(trial["state"], trial["value"]) for trial in client.trials()] == [("completed", 0.5)]


def test_the_client_renews_a_lease_by_itself(pool, monkeypatch):
    lease, renewals = pool.client(pool.add("a")).ask("w"), []
    monkeypatch.setattr(pool.service.workers, "renew", renewals.append)
    lease.seconds = 0.04
    with lease.renewing():
        wait_for(lambda: len(renewals) >= 2)
    assert set(renewals) == {lease.number}


def test_pausing_a_tenant_stops_its_workers_and_resuming_brings_the_trial_back(pool):
    client = pool.client(pool.add("a", epochs=9))
    lease = client.ask("w")
    client.pause_tenant("a")
    assert lease.should_stop()
    assert pool.request("POST", "/api/work", json={"worker": "w"}).json() == {"lease": None, "finished": False}
    client.resume_tenant("a")
    assert client.ask("w").trial_id == lease.trial_id


def test_a_rule_pauses_trials_and_later_leases_continue_them(pool):
    client = pool.client(pool.add("a", epochs=9, rule="halving", max_trials=9, max_resource_attr="epochs"))
    resumed_from = set()
    for lease in client.work("w"):
        resumed_from.add(lease.resume_from)
        for epoch in range(lease.resume_from + 1, lease.config["epochs"] + 1):
            assert lease.measure(lease.config["x"] + 1 / epoch, epoch)
        assert lease.should_stop()
    assert resumed_from == {0, 1, 3}
    assert client.tenant("a")["best"]["resource"] == 9


def test_the_policy_picks_for_a_worker_that_names_no_tenant(serve):
    pool = serve('workers = 0\npolicy = "round_robin"')
    pool.add("a")
    pool.add("b", max_workers=2)
    assert [pool.operator.ask(f"any-{number}").tenant for number in range(3)] == ["a", "b", "a"]
    assert pool.operator.ask("first", "b").tenant == "b"
    assert pool.operator.ask("second", "b") is None


def test_the_backend_and_own_workers_keep_to_their_tenants(serve):
    pool = serve("workers = 1")
    pool.add("own")
    lent = [pool.operator.ask("first").trial_id]
    for name in ("script", "later"):
        pool.add(name, entry_point="train", max_trials=2)
        lent.append(pool.operator.ask(f"after-{name}").trial_id)
        wait_for(lambda name=name: pool.operator.tenant(name)["state"] == "finished")
    assert [trial["trial_id"] for trial in pool.operator.trials("own")] == lent
    for trial in pool.operator.trials("script") + pool.operator.trials("later"):
        assert trial["value"] == trial["config"]["x"]
        assert str(trial["value"]) in (pool.directory / "trials" / str(trial["trial_id"]) / "std.out").read_text()
    with pytest.raises(ApiError, match="takes no others"):
        pool.operator.ask("w", "script")
    state = read_state(pool.directory)
    assert (state.groups[True].seconds, state.groups[False].seconds) == (0, state.seconds)


def test_requests_are_answered_during_a_model_fit(pool, monkeypatch):
    fitting, may_finish, propose = threading.Event(), threading.Event(), RandomSearch.propose

    def slow(self, study):
        fitting.set()
        may_finish.wait(PATIENCE_SECONDS)
        return propose(self, study)

    client = pool.client(pool.add("a", epochs=9))
    lease = client.ask("early")
    with monkeypatch.context() as patch:
        patch.setattr(RandomSearch, "propose", slow)
        patch.setattr(change_queue, "PATIENCE_SECONDS", 0.01)
        try:
            assert pool.request("POST", "/api/work", json={"worker": "late", "tenant": "a"}).status_code == 202
            assert fitting.wait(PATIENCE_SECONDS)
            assert client.tenant("a")["trials"] == len(client.trials()) == 1
            assert client.ask("early").number == lease.number
            assert not lease.should_stop()
            assert pool.request("GET", "/api/views/pool").status_code == 200
            for _ in range(2):
                sent = pool.request("POST", "/api/leases/0/measurements", json={"value": 0.5, "resource": 1})
                assert sent.status_code == 202
        finally:
            may_finish.set()
    assert client.ask("late").trial_id == 1
    assert wait_for(lambda: client.trial(0)["curve"]) == [{"resource": 1, "value": 0.5}]
