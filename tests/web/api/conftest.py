from contextlib import ExitStack

import pytest

from tests.served import Served


@pytest.fixture
def serve(tmp_path, write_script):
    write_script("report(loss=float(args.x))")

    def start(settings="workers = 0"):
        file = tmp_path / "pool.toml"
        file.write_text(f'random_seed = 0\nentry_points = {{ train = "train.py" }}\n{settings}')
        served = Served(file)
        stops.callback(served.stop)
        return served

    with ExitStack() as stops:
        yield start


@pytest.fixture
def pool(serve):
    return serve()
