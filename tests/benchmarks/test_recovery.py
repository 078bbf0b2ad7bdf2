from dataclasses import asdict

import pytest

from benchmarks.cli import main
from benchmarks.reliability.kills import Audit, Faults, compare, kill_repeatedly
from mmt_scheduler.pool.events import Decision, Reported, RunEnded, RunStarted
from mmt_scheduler.records import TrialState


def output_of(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(arguments))
    assert not ending.value.code
    return capsys.readouterr().out


@pytest.mark.slow
def test_a_few_kills_lose_nothing(tmp_path):
    audit = kill_repeatedly(tmp_path, kills=10, seed=0)
    assert audit.faults == Faults()
    assert audit.kills == 10
    assert audit.results >= audit.trials >= 2


def test_the_audit_notices_each_fault(tmp_path):
    (tmp_path / "results").write_text("[0, 1, 0.5]\n[0, 2, 0.4]\n")
    (tmp_path / "clashes").write_text("0\n")
    first, twin = (RunStarted("a", trial_id, {"x": 1}, 0, 0, 1, Decision(""), 0) for trial_id in (0, 1))
    report, audit = Reported(0, 1.0, 0.5, 1, None, 1), Audit()
    compare(audit, [first, report, report, RunEnded(0, TrialState.FAILED, "", 0, 1), twin], tmp_path)
    assert list(asdict(audit.faults).values()) == [1] * 6 + [0] * 3


def test_a_small_journal_reopens_with_all_its_trials(capsys):
    assert "| 205 | 21 |" in output_of(capsys, "journal", "--reports", "205", "--epochs", "10")


def test_without_a_command_the_pools_are_compared(capsys):
    assert "--workloads" in output_of(capsys, "--help")


def test_a_misspelt_command_gets_a_hint():
    with pytest.raises(SystemExit, match="did you mean 'kills'"):
        main(["kils"])
