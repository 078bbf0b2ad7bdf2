import functools
from contextlib import ExitStack

import pytest

from mmt_scheduler import backends


@pytest.fixture(params=["local", pytest.param("ray", marks=pytest.mark.xdist_group("ray")), "sagemaker"])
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
        else:
            pytest.importorskip("moto")
            from tests.backends.sagemaker.double import sagemaker_on_loopback

            yield stack.enter_context(sagemaker_on_loopback(tmp_path))
