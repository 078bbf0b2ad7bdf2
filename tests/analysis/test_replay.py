import pandas as pd
import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.analysis import regret, replay
from tests.toys import SPACE, curve_of, keep_up, plain_tenant, tenant

HISTORY = pd.DataFrame(
    {"tenant": name, "x": index / 4, "y": 0.5, "loss": (index - 2) ** 2, "seconds": 10}
    for name in "ab"
    for index in range(4)
)


@pytest.mark.parametrize("searcher", ["ei", "random"])
@pytest.mark.parametrize(("workers", "end"), [(1, 88), (4, 22)])
def test_each_recorded_trial_runs_once_and_takes_its_time(searcher, workers, end):
    tenants = [plain_tenant(name, searcher=searcher, points_to_evaluate=[{"x": 0.9}]) for name in "ab"]
    scheduler = replay(HISTORY, tenants, n_workers=workers, startup_seconds=1)
    replayed = scheduler.trials()[["tenant", "config_x", "value"]]
    assert sorted(replayed.to_numpy().tolist()) == HISTORY[["tenant", "x", "loss"]].to_numpy().tolist()
    assert regret(scheduler)["time"].iloc[-1] == pytest.approx(end)


def test_it_stops_after_the_given_seconds():
    assert replay(HISTORY, [plain_tenant("a"), plain_tenant("b")], seconds=35).trials()["value"].count() == 3


@pytest.mark.parametrize("options", [{}, {"max_resource_attr": "epochs"}])
def test_curves_go_no_further_than_they_were_recorded(tmp_path, options):
    tenants = [tenant(name, SPACE | {"epochs": 9}, max_trials=6, **options) for name in "ab"]
    original = MultiTenantScheduler(tenants, random_seed=0)
    keep_up(original, curve_of(), seconds=25, directory=tmp_path / "run", **options)
    replayed = replay(tmp_path / "run", original.tenants, n_workers=3, policy="fair")
    recorded, reached = (
        run.trials().round(8).groupby(["tenant", "config_x", "config_y"])["last_resource"].max().dropna()
        for run in (original, replayed)
    )
    assert reached.index.equals(recorded.index)
    assert (reached <= recorded).all()
    assert set(replayed.summary()["state"]) == {"finished"}


def test_a_tenant_without_records_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="no results of .'c'"):
        assert list(replay(HISTORY, [plain_tenant("a"), plain_tenant("c")]).tenants) == ["a"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"history": HISTORY.drop(columns="seconds")}, "needs its 'seconds'"),
        ({"tenants": [plain_tenant("c")]}, "results of one of the tenants"),
        ({"tenants": ["a"]}, "tenants="),
        ({"n_workers": 0}, "n_workers=0"),
        ({"seconds": 0}, "seconds=0"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        replay(**{"history": HISTORY, "tenants": [plain_tenant("a")], **changes})
