import pytest

from tests.backends.sagemaker.double import sagemaker_on_loopback


@pytest.fixture
def account(tmp_path):
    with sagemaker_on_loopback(tmp_path) as account:
        yield account
