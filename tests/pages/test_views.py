import itertools
import json
import re

import pytest
from syne_tune.config_space import finrange, lograndint, reverseloguniform

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.journal import read_events, read_state
from mmt_scheduler.pool.state import PoolState
from mmt_scheduler.web import views
from mmt_scheduler.web.report import write_report
from mmt_scheduler.web.scope import Scope
from mmt_scheduler.web.views.cache import PoolCache
from mmt_scheduler.web.views.pages import pool_view, tenant_view
from tests.pages import pools
from tests.toys import ByHand, keep_up, plain_tenant, result_of, tenant


def cache_of(directory):
    return PoolCache(read_state(directory), directory, is_running=True)


def everything(cache):
    return [pool_view(cache), *(tenant_view(cache, name, most_trials=10) for name in cache.tenants)]


@pytest.mark.parametrize("name", ["vision", pools.HOSTILE])
def test_best_so_far_climbs_to_the_best(finished, name):
    scheduler, directory = finished
    figure = views.best_so_far(scheduler, name)
    assert figure == views.best_so_far(directory, name)
    assert list(figure.data[0].y) == sorted(figure.data[0].y, reverse=name == "vision")
    assert figure.data[0].y[-1] == pytest.approx(scheduler.best(name).value)


def test_shares_and_timeline_account_for_all_worker_time(finished):
    scheduler, _ = finished
    summary, timeline = scheduler.summary(), views.worker_timeline(scheduler)
    assert sorted(views.worker_share(scheduler).data[0].x) == pytest.approx(sorted(summary.share))
    assert [sum(trace.x) for trace in timeline.data] == pytest.approx(list(summary.worker_seconds))
    bars = sorted(bar for trace in timeline.data for bar in zip(trace.y, trace.base, trace.x, strict=True))
    assert {lane for lane, _, _ in bars} == {1, 2, 3}
    for (lane, start, length), (next_lane, next_start, _) in itertools.pairwise(bars):
        assert lane != next_lane or start + length <= next_start + 1e-4


def test_curves_show_the_rungs_and_the_best_trial_on_top(finished):
    scheduler, _ = finished
    figure = views.learning_curves(scheduler, "vision")
    assert [shape.x0 for shape in figure.layout.shapes] == [1, 3, 9]
    assert figure.data[-1].meta == scheduler.best("vision").trial_id


def test_parallel_axes_are_logarithmic_categorical_or_inactive(finished):
    loss, rate, optimizer, momentum = views.parallel_coordinates(finished[0], "vision").data[0].dimensions
    assert rate["values"][1] == pytest.approx(0.25)  # 0.001, between 0.0001 and 1
    assert loss["values"][0] == loss.tickvals[0] < 0  # it failed
    assert optimizer.ticktext[:2] == ("adam", "sgd")
    assert not set("<>%$") & set(optimizer.ticktext[2])
    assert [at >= 0 for at in momentum["values"]] == [at == 0.5 for at in optimizer["values"]]


def test_a_pool_without_a_journal_results_or_finite_values_can_be_shown(tmp_path):
    space = {"a": reverseloguniform(0.9, 0.999), "b": lograndint(1, 4096), "c": finrange(0, 1, 50)}
    scheduler = MultiTenantScheduler([plain_tenant("odd", space, searcher="random")], policy="fair", random_seed=0)
    hand = ByHand(scheduler)
    for loss in (float("nan"), float("inf"), 2.0, 0.0):
        hand.complete(hand.start(), loss=loss)
    scheduler.add_tenant(tenant("idle"))
    write_report(scheduler, tmp_path / "report.html")
    assert views.best_so_far(scheduler, "odd").data[0].y[-1] == 0
    assert views.learning_curves(scheduler, "idle").data == ()
    for dimension in views.parallel_coordinates(scheduler, "odd").data[0].dimensions[1:]:
        assert 3 <= len(dimension.tickvals) <= 12
        assert all(0 <= at <= 1 for at in dimension["values"])


def test_views_kept_up_event_by_event_equal_fresh_ones(tmp_path):
    scheduler = pools.run(tmp_path, seconds=30)
    scheduler.correct_result(scheduler.best("vision").trial_id, 7.0)
    scheduler.mark_infeasible(scheduler.best(pools.HOSTILE).trial_id)
    kept = PoolCache(PoolState(), tmp_path, is_running=True)
    for event in read_events(tmp_path):
        kept.state.apply(event)
        kept.absorb([event])
    assert everything(kept) == everything(cache_of(tmp_path))


def test_a_bounded_view_keeps_the_best_the_latest_and_a_failure(finished):
    scheduler, directory = finished
    trials = tenant_view(cache_of(directory), "vision", most_trials=10)["trials"]
    own = scheduler.trials().query("tenant == 'vision'")
    assert len(trials) == 10 < len(own)
    assert {scheduler.best("vision").trial_id, own.trial_id.max()} <= {trial["id"] for trial in trials}
    assert "failed" in {trial["state"] for trial in trials}


def test_a_tenants_views_name_no_rival_even_as_runner_up(tmp_path):
    pools.run(tmp_path, seconds=12, policy="eirate")
    cache = cache_of(tmp_path)
    assert {"vision", pools.HOSTILE} <= {decision["runner_up"] for decision in pool_view(cache)["decisions"]}
    for name, trace_of_rival in (("vision", "onerror"), (pools.HOSTILE, r"\bvision")):
        own = [pool_view(cache, Scope(name)), tenant_view(cache, name, Scope(name))["card"]]
        assert own[0]["decisions"]
        assert not re.search(trace_of_rival, json.dumps(own))


@pytest.mark.parametrize("pause", [0, 5000])
def test_the_time_left_is_that_which_the_rest_then_takes(tmp_path, pause):
    scheduler, forecasts = MultiTenantScheduler([plain_tenant(max_trials=40, searcher="random")]), []

    def look():
        forecasts.append(tenant_view(cache_of(tmp_path), "a")["progress"])

    at = (
        {50.001: lambda: scheduler.pause_tenant("a"), 50 + pause: lambda: scheduler.resume_tenant("a")} if pause else {}
    )
    keep_up(scheduler, result_of(seconds=10), at=at | {100.5 + pause: look}, directory=tmp_path)
    assert forecasts[0]["limits"] == [{"kind": "trials", "used": 22, "most": 40}]
    assert (forecasts[0]["worker_seconds_left"], forecasts[0]["seconds_left"]) == pytest.approx((200, 100), rel=0.1)


def test_a_log_that_is_a_link_is_not_followed(tmp_path):
    scheduler = pools.run(tmp_path, seconds=5)
    failed = scheduler.trials().query("tenant == 'vision' and state == 'failed'").trial_id.iloc[0]
    folder = tmp_path / "trials" / str(failed)
    folder.mkdir(parents=True, exist_ok=True)
    (tmp_path / "other").write_text("another's")
    (folder / "std.err").symlink_to(tmp_path / "other")
    (folder / "std.out").write_text("its own\n")
    assert tenant_view(cache_of(tmp_path), "vision")["trials"][0]["log"] == "its own"


def test_bad_arguments_are_named(finished, tmp_path):
    with pytest.raises(ValueError, match=r"source=3 .* scheduler or a run's directory"):
        views.worker_share(3)
    with pytest.raises(ValueError, match="holds no run"):
        views.worker_share(tmp_path)
    with pytest.raises(ValueError, match=r"tenant='visoin' .* did you mean 'vision'"):
        views.learning_curves(finished[0], "visoin")
    with pytest.raises(ValueError, match=r"file=.* folder that exists"):
        write_report(finished[0], tmp_path / "missing" / "report.html")
