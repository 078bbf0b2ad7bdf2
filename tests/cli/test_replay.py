import pytest

from mmt_scheduler import MultiTenantScheduler
from tests.toys import keep_up, plain_tenant, result_of


def rows_of(output):
    return [line.replace(" s ", " ").split() for line in output.splitlines() if "%" in line and "Regret" not in line]


def test_a_directory_knows_its_tenants_and_its_start_up(mmt, tmp_path):
    scheduler = MultiTenantScheduler([plain_tenant(name, searcher="random", max_trials=4) for name in "ab"])
    keep_up(scheduler, result_of(seconds=9), directory=tmp_path / "run", startup_seconds=1)
    rows = rows_of(mmt("replay", tmp_path / "run", "--workers", "2,16", "--policy", "eirate,fair"))
    assert [row[:2] for row in rows] == [["eirate", "2"], ["eirate", "16"], ["fair", "2"], ["fair", "16"]]
    assert [row[-3:] for row in rows] == [["40.0", "100%", "0.0%"], ["10.0", "50%", "0.0%"]] * 2


def test_a_file_needs_a_pool_file(mmt, pool_file, tmp_path):
    history = tmp_path / "past.csv"
    history.write_text("x,epoch,loss,seconds\n-1,1,3,5\n-1,2,2,10\n-2,1,2,5\n-2,2,1,10\n")
    assert "needs --pool FILE" in mmt("replay", history, exit_code=2)
    whole, cut = (
        rows_of(mmt("replay", history, "--pool", pool_file("a"), "--workers", 1, "--seconds", seconds))[0]
        for seconds in (99, 12)
    )
    assert (whole[4], cut[4], cut[-1]) == ("20.0", "never", "50.0%")


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--workers", "2,0"], "--workers='2,0'"), (["--policy", "far"], "did you mean 'fair'"), ([], "no such file")],
)
def test_mistakes_are_refused(mmt, tmp_path, options, message):
    assert message in mmt("replay", tmp_path / "absent", *options, exit_code=2)
