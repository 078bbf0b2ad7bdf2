"""The right model comes out."""

import os
import signal
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from syne_tune import StoppingCriterion, Tuner
from syne_tune.config_space import uniform

from mmt_scheduler import MOBSTER
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.launch.training.steps import Steps
from mmt_scheduler.launch.trial_folder import TrialFolder

CURVE = {"resource_attr": "epoch", "max_resource": 4, "grace_period": 4}
SAVES_LATE = """
    for epoch in range(1, int(args.epochs) + 1):
        report(epoch=epoch, loss=1 / epoch)
    time.sleep(0.3)
    report(test_loss=0.5)
    os.makedirs(args.st_checkpoint_dir, exist_ok=True)
    pathlib.Path(args.st_checkpoint_dir, "model").write_text(args.epochs)
"""


def test_a_script_saves_after_its_last_report_at_the_top_and_at_a_rung(run, write_script, tmp_path):
    levels = {"resource_attr": "epoch", "max_resource": 3, "max_resource_attr": "epochs", "rule": "halving"}
    scheduler = run(entry_point=write_script(SAVES_LATE), max_trials=2, workers=2, **levels)
    trials = scheduler.trials()
    assert sorted(trials["last_resource"]) == [1, 3] and set(trials["test_loss"]) == {0.5}
    for trial in trials.itertuples():
        assert (tmp_path / f"run/trials/{trial.trial_id}/checkpoints/model").read_text() == str(trial.last_resource)
    assert (scheduler.best("a").checkpoint / "model").read_text() == "3"


def test_so_it_does_under_the_stock_tuner_with_a_bare_script(write_script):
    scheduler = MOBSTER({"x": uniform(0, 1), "epochs": 2}, "loss", "epoch", grace_period=2)
    stop = StoppingCriterion(max_num_trials_finished=0)
    Tuner(LocalBackend(write_script(SAVES_LATE)), scheduler, stop, 1, sleep_time=0.01).run()
    assert (scheduler.best().checkpoint / "model").read_text() == "2"


@pytest.mark.parametrize(
    ("afterwards", "reason"),
    [
        ("time.sleep(1000)", "finish_seconds=0.2 after"),
        ("report(epoch=5, loss=0); time.sleep(1000)", ""),
        ("raise OSError('cannot save')", "OSError: cannot save"),
    ],
)
def test_its_results_stand_however_it_then_ends(run, write_script, afterwards, reason):
    script = write_script(f"report(epoch=4, loss=1); {afterwards}")
    [trial] = run(entry_point=script, finish_seconds=0.2 if "0.2" in reason else 1000, **CURVE).trials().itertuples()
    assert (trial.state, trial.value) == ("completed", 1) and reason in trial.reason


@pytest.mark.parametrize(("order", "held"), [("save(); report()", 2), ("report(); save()", 4)])
def test_a_syne_tune_scripts_best_step_is_kept_if_it_saves_first(run, write, order, held):
    script = f"""
        import pathlib, sys
        from syne_tune import Reporter

        folder, reporter = pathlib.Path(sys.argv[-1]), Reporter()
        folder.mkdir()
        save = lambda: (folder / "model").write_text(str(epoch))
        report = lambda: reporter(epoch=epoch, loss=abs(epoch - 2))
        for epoch in range(1, 5):
            {order}
    """
    best = run(entry_point=write("train.py", script), **CURVE).best("a")
    assert (best.resource, best.checkpoint_resource, (best.checkpoint / "model").read_text()) == (2, held, str(held))
    assert best.checkpoint.name == ("2" if held == 2 else "checkpoints")


def test_a_report_does_not_return_where_the_trial_is_paused(run, tmp_path):
    def train(config, trial):
        for epoch in range(trial.resume_from + 1, 10):
            (trial.checkpoint_dir / "model").write_text(str(epoch))
            try:
                trial.report(epoch=epoch, loss=config["x"] + 1 / epoch)
            except Exception:
                pytest.fail("a pause is not an error")

    levels = {"resource_attr": "epoch", "max_resource": 9, "rule": "halving"}
    scheduler = run(entry_point=train, max_trials=9, backend={"grace_seconds": 60}, **levels)  # to unwind, however busy
    trials = scheduler.trials()
    assert set(trials["last_resource"]) == {1, 3, 9}
    for trial in trials.itertuples():
        folder = TrialFolder(tmp_path / f"run/trials/{trial.trial_id}")
        assert (folder.checkpoints / "model").read_text() == str(trial.last_resource)
        assert folder.stdout.read_text().count("tune-metric") == trial.last_resource
        assert folder.checkpoint_bytes() == 1  # A trial at rest whose last step is its best keeps no copy.


def test_a_function_killed_while_saving_resumes_from_the_step_that_it_last_saved(run):
    def train(config, trial):
        model = trial.checkpoint_dir / "model"
        found = int(model.read_text()) if trial.resume_from else 0
        for epoch in range(trial.resume_from + 1, 5):
            if epoch == 4 and not found:
                model.write_text("half")
                os.kill(os.getpid(), signal.SIGKILL)
            if epoch % 2 == 0:
                model.write_text(str(epoch))
            trial.report(epoch=epoch, loss=1 / epoch, found=found, resumed=trial.resume_from)

    [trial] = run(entry_point=train, **CURVE).trials().itertuples()
    assert (trial.state, trial.found, trial.resumed) == ("completed", 2, 2)


def test_a_function_that_trains_past_its_end_leaves_its_last_step(run):
    def train(config, trial):
        for epoch in range(1, 1000):
            (trial.checkpoint_dir / "model").write_text(str(epoch))
            trial.report(epoch=epoch, loss=1 / epoch)
        time.sleep(1000)

    best = run(entry_point=train, **CURVE).best("a")
    assert (best.resource, (best.checkpoint / "model").read_text()) == (4, "4")


FILES = st.dictionaries(st.sampled_from(["a", "b", "deep/c"]), st.sampled_from(["1", "2", "33", None]), max_size=3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(FILES, st.integers(0, 9), st.sampled_from(["go on", "kill", "pause"])), min_size=1, max_size=6)
)
def test_the_copies_equal_plain_ones(tmp_path_factory, history):
    def contents(root):
        return {str(path.relative_to(root)): path.read_text() for path in root.rglob("*") if path.is_file()}

    def begin():
        steps = Steps(folder.checkpoints, folder.steps)
        steps.begin(resumable=True)
        return steps

    folder = TrialFolder(tmp_path_factory.mktemp("trial"))
    (folder.checkpoints / "deep").mkdir(parents=True)
    steps, states = begin(), []
    for step, (files, loss, then) in enumerate(history, start=1):
        for name, text in files.items():
            (folder.checkpoints / name).write_text(text) if text else (folder.checkpoints / name).unlink(
                missing_ok=True
            )
        states.append((loss, step, contents(folder.checkpoints)))
        steps.record(step, loss, {})
        if then != "go on":
            (folder.checkpoints / "a").write_text("half")
            if then == "pause":
                steps.close(undo=True)
                assert contents(folder.checkpoints) == states[-1][2]
            steps = begin()
        assert contents(folder.checkpoints) == states[-1][2]
    steps.close(undo=False)
    _, best_step, best = min(states)
    copy, _ = folder.saved(best_step, len(history))
    assert contents(folder.checkpoints if copy is None else folder.steps / copy) == (best or states[-1][2])
