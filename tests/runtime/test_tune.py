"""`tune`, as users call it."""

import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest
from syne_tune.config_space import choice, uniform

import mmt_scheduler as mmt
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import read_state

SPACE = {"x": uniform(0, 1)}


def test_a_lambda_needs_no_metric_and_is_passed_again_to_continue(tmp_path):
    first = mmt.tune(lambda config: np.float32(config["x"]), SPACE, max_trials=2, directory=tmp_path)
    second = mmt.tune(lambda config: np.float32(config["x"]), SPACE, max_trials=4, directory=tmp_path, workers=2)
    assert second.value == pytest.approx(second.config["x"]) and second.value <= first.value
    assert (len(read_state(tmp_path).owners), second.checkpoint) == (4, None)
    assert b"cloudpickle" not in b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())

    without = mmt.MultiTenantScheduler(journal=tmp_path)
    without.update_tenant("tune", max_trials=5)
    mmt.PoolTuner(LocalBackend(without.tenants), without).run()
    assert "pass the tenant again" in without.summary()["reason"][0]


def test_a_search_that_fails_says_why_and_its_trials_are_given_back(tmp_path):
    def broken(config):
        import no_such_package  # noqa: F401

    with pytest.raises(RuntimeError, match=r"2 trials in a row failed.*No module named 'no_such_package'"):
        mmt.tune(broken, {"x": choice([1, 2])}, directory=tmp_path)
    best = mmt.tune(lambda config: {"value": -config["x"], "size": 3}, {"x": choice([1, 2])}, directory=tmp_path)
    assert best.config == {"x": 2}


@pytest.mark.parametrize(("returned", "message"), [("done", "value='done', which is not"), (None, "without a report")])
def test_a_function_that_gives_no_number_is_told_so(tmp_path, returned, message):
    with pytest.raises(RuntimeError, match=message):
        mmt.tune(lambda config: returned, SPACE, max_trials=1, directory=tmp_path)


def test_bad_arguments_are_refused():
    lock = threading.Lock()
    for function, settings, message in [
        (len, {}, "needs an end"),
        (len, {"max_trial": 3}, "did you mean 'max_trials'"),
        (lambda config: lock, {"max_trials": 1}, "cannot be sent to another process"),
        ("nowhere:train", {"max_trials": 1}, "no such module"),
    ]:
        with pytest.raises(ValueError, match=message):
            mmt.tune(function, SPACE, **settings)


@pytest.mark.slow
def test_a_notebooks_classes_and_threads_work(tmp_path):
    """As in a notebook, the code has no file and no guard, and Syne Tune is imported first."""
    cell = """
        import os, pickle
        from syne_tune.config_space import uniform
        import mmt_scheduler as mmt
        from helpers import OFFSET

        class Model:
            threads = None

        def train(config, trial):
            model = Model()
            model.threads = os.environ["OMP_NUM_THREADS"]
            (trial.checkpoint_dir / "model").write_bytes(pickle.dumps(model))
            return OFFSET

        best = mmt.tune(train, {"x": uniform(0, 1)}, max_trials=1, cpus=min(2, os.cpu_count()), directory="run")
        assert best.value == 5
        assert pickle.loads((best.checkpoint / "model").read_bytes()).threads == str(min(2, os.cpu_count()))
    """
    (tmp_path / "helpers.py").write_text("OFFSET = 5")
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(cell)], cwd=tmp_path, env={}, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
