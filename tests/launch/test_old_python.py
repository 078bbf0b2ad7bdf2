"""A worker may have nothing but the standard library of Python 3.8."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

import mmt_scheduler

PACKAGE = Path(mmt_scheduler.__file__).parent


@pytest.fixture(scope="module")
def python():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for path in (*pyenv.glob("versions/3.8*/bin/python"), shutil.which("python3.8")):
        if path and subprocess.run([path, "-V"], capture_output=True).returncode == 0:
            return path
    pytest.skip("there is no Python 3.8")


def test_all_that_runs_on_a_worker_can_be_imported(python):
    folders = ("launch/supervisor", "launch/training")
    files = [file for folder in folders for file in (PACKAGE / folder).glob("*.py")] + [PACKAGE / "callbacks/rounds.py"]
    code = "import runpy, sys; [runpy.run_path(file, run_name='checked') for file in sys.argv[1:]]"
    done = subprocess.run([python, "-B", "-c", code, *files], cwd=PACKAGE.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    in_a_job = [python, "-B", "-c", "import container.launcher, container.reporter"]
    subprocess.run(in_a_job, cwd=PACKAGE / "backends/sagemaker", check=True)


def test_a_function_starts_warm_and_keeps_its_best_step(python, run, write, caplog):
    source = """
        def train(config, trial):
            for epoch in (1, 2):
                (trial.checkpoint_dir / "model").write_text(str(epoch))
                trial.report(loss=epoch)
    """
    best = run(entry_point="model:train", cwd=write("code/model.py", source).parent, python=python).best("a")
    assert (best.checkpoint / "model").read_text() == "1" and not caplog.records
