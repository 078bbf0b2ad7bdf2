import functools
import os
from contextlib import ExitStack

import pytest

from benchmarks.speed.slurm_cluster import missing_programs, slurm_on_loopback
from mmt_scheduler import backends

RAY = pytest.param("ray", marks=[pytest.mark.slow, pytest.mark.xdist_group("ray")])


@pytest.fixture(scope="session")
def _slurm_cluster():
    if missing := missing_programs():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Slurm is not installed: no {', '.join(missing)}")
    with slurm_on_loopback() as cluster:
        yield cluster


@pytest.fixture
def slurm(_slurm_cluster):
    yield _slurm_cluster
    left = _slurm_cluster.jobs("PD,R,S")
    _slurm_cluster.clear()
    assert not left


@pytest.fixture(params=["local", RAY, *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("sagemaker", "slurm"))])
def kind(request):
    return request.param


@pytest.fixture
def make_backend(kind, request, tmp_path):
    with ExitStack() as stack:
        if kind == "local":
            yield backends.LocalBackend
        elif kind == "ray":
            address = request.getfixturevalue("ray_address")
            yield functools.partial(backends.RayBackend, address=address)
        elif kind == "slurm":
            request.getfixturevalue("slurm")
            yield backends.SlurmBackend
        else:
            pytest.importorskip("moto")
            from tests.backends.sagemaker.double import sagemaker_on_loopback

            yield stack.enter_context(sagemaker_on_loopback(tmp_path))
