import queue
import threading
from contextlib import ExitStack

import httpx
import pytest

from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.web import Client
from mmt_scheduler.web.server import Server
from tests.processes import PATIENCE_SECONDS


class Served:
    """A real server on loopback, with its pool in a thread of the test's process."""

    def __init__(self, file):
        announced, pool = queue.Queue(), PoolFile(file)
        self._server = Server(pool, "127.0.0.1", 0, lambda *news: announced.put(news))
        self._server.tuner.sleep_time = 0.01
        self._thread = threading.Thread(target=self._server.tuner.run)
        self._thread.start()
        self.url, self.token = announced.get(timeout=PATIENCE_SECONDS)
        self.directory, self.service = pool.directory, self._server.service
        self.operator = self.client(self.token)
        self._http = httpx.Client(base_url=self.url, trust_env=False, verify=False, timeout=PATIENCE_SECONDS)

    def client(self, token):
        return Client(self.url, token, patience=PATIENCE_SECONDS)

    def request(self, method, path, token=None, **options):
        headers = {"Content-Type": "application/json"}
        headers |= {} if token == "" else {"Authorization": f"Bearer {token or self.token}"}
        return self._http.request(method, path, headers=headers, **options)

    def add(self, name, epochs=None, **settings):
        """Returns the new tenant's token."""
        resource = {} if epochs is None else {"resource_attr": "epoch", "max_resource": epochs, "rule": "none"}
        settings = {"metric": "loss", "searcher": "random", **resource, **settings}
        return self.operator.create_tenant(name, {"x": {"uniform": [0, 1]}}, **settings)["token"]

    def stop(self):
        self._http.close()
        self._server.tuner.stop()
        self._thread.join()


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
