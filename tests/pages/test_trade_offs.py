import pytest
from playwright.sync_api import expect

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.web import views
from mmt_scheduler.web.report import write_report
from tests.pages.pools import HOSTILE
from tests.toys import keep_up, plain_tenant

pytestmark = pytest.mark.xdist_group("pages")

POINTS = [{"x": x / 10, "y": y / 10} for x, y in [(1, 1), (3, 0), (6, 1), (9, 2), (5, 6), (2, 8), (7, 9)]]


def result(config):
    return [{"loss": config["x"] + config["y"] / 4, HOSTILE: config["x"], "memory": config["y"], "seconds": 1.0}]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory, options = tmp_path_factory.mktemp("fronts"), {"max_trials": 7, "points_to_evaluate": POINTS}
    tenants = [
        plain_tenant("two", metric=["loss", HOSTILE], mode=["min", "max"], limits=["memory < 0.7"], **options),
        plain_tenant("none", limits=["memory < 0"], **options),
        plain_tenant("plain", **options),
    ]
    scheduler = MultiTenantScheduler(tenants, policy="fair", random_seed=0)
    keep_up(scheduler, result, directory=directory)
    return scheduler, directory


def test_a_notebook_gets_the_front_among_the_other_trials(run):
    traces = {trace.name: trace for trace in views.pareto_front(run[1], "two").data}
    assert traces["the front"].y == pytest.approx([one.value for one in run[0].pareto("two")])
    assert (traces["other trials"].x, traces["beyond a limit"].x) == ((0.5,), (0.2, 0.7))
    with pytest.raises(ValueError, match="several metrics"):
        views.pareto_front(run[1], "plain")


@pytest.mark.slow
def test_a_report_draws_the_front_and_says_when_no_trial_meets_the_limits(page, run, tmp_path):
    write_report(run[1], tmp_path / "report.html")
    page.goto(f"{(tmp_path / 'report.html').as_uri()}#tenant=two")
    expect(page.locator("#trade-off-figures .ytitle")).to_have_text(["loss", "loss"])
    expect(page.locator("#front tbody a")).to_have_text([str(one.trial_id) for one in run[0].pareto("two")])
    expect(page.locator("#front th").last).to_have_text(HOSTILE)
    page.select_option("#picker", "none")
    expect(page.locator("#recommendation")).to_contain_text("no trial has met its limits")
    expect(page.locator("#trade-off-figures .legendtext")).to_have_text(["beyond a limit"])
    page.select_option("#picker", "plain")
    expect(page.locator("#trade-offs")).to_be_hidden()
