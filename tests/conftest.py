import os
import secrets
import textwrap

import pytest

# BLAS reads these when NumPy is first imported, so a fixture would be too late.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

SCRIPT_PREAMBLE = """
import argparse, json, os, pathlib, signal, subprocess, sys, time

parser = argparse.ArgumentParser(allow_abbrev=False)
for word in {word.partition("=")[0] for word in sys.argv[1:] if word.startswith("--")}:
    parser.add_argument(word)
args = parser.parse_args()

def line(**values):
    return "[tune-metric]: " + json.dumps({"st_worker_timestamp": time.time(), **values})

def report(**values):
    print(line(**values), flush=True)
"""


@pytest.fixture(autouse=True, scope="session")
def _results_outside_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SYNETUNE_FOLDER", str(tmp_path_factory.mktemp("syne-tune")))
        yield


@pytest.fixture
def write_script(tmp_path):
    """Writes a training script that has ``args`` and ``report`` at hand, and skips Syne Tune's slow import."""

    def write(body, name="train.py"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(SCRIPT_PREAMBLE + textwrap.dedent(body))
        return path

    return write


@pytest.fixture(scope="session")
def ray_address():
    """One cluster for all tests. Those that use it are marked ``xdist_group("ray")``, or each process starts one."""
    pytest.importorskip("ray")
    from tests.backends.ray.cluster import head_node

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
        with head_node() as address:
            yield address
