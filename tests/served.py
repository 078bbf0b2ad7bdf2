"""A served pool, and what members bring to one."""

import io
import os
import queue
import tarfile
import threading
import zipfile

import httpx
import pytest

from mmt_scheduler.backends.local.sandboxing import check_available
from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.web import Client
from mmt_scheduler.web.server import Server
from tests.processes import PATIENCE_SECONDS, wait_for


class Served:
    """A real server on loopback, with its pool in a thread of the test's process."""

    def __init__(self, file, token=None, **options):
        announced, pool = queue.Queue(), PoolFile(file)
        self._server = Server(pool, "127.0.0.1", 0, lambda *news: announced.put(news), **options)
        self._server.tuner.sleep_time = 0.01
        self._thread = threading.Thread(target=self._server.tuner.run)
        self._thread.start()
        self.url, first_token = announced.get(timeout=PATIENCE_SECONDS)
        self.token = first_token or token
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

    def member(self, name):
        """Returns the new member's token."""
        return self.request("POST", f"/api/members/{name}/token").json()["token"]

    def submit(self, token, content, **query):
        return self.request("POST", "/api/submissions", token, content=content, params=query)

    def ended(self, name):
        return wait_for(lambda: (status := self.operator.tenant(name))["state"] != "active" and status)

    def stored(self, kind="submitted"):
        return sorted((self.directory / kind).glob("*/*"))

    def stop(self):
        self._http.close()
        self._server.tuner.stop()
        self._thread.join()


TENANT = """
[[tenant]]
name = "{name}"
metric = "loss"
searcher = "random"
max_trials = {trials}
config_space = {{ x = {{ uniform = [0, 1] }} }}
{more}
"""
TRAIN = """
def train(config, trial):
    print("training at", config["x"])
    (trial.checkpoint_dir / "model").write_text(str(config["x"]))
    trial.report(loss=config["x"], twice=2 * config["x"])
"""


def tenant_table(name="mine", more='entry_point = "train:train"', trials=2):
    return TENANT.format(name=name, more=more, trials=trials)


def require_sandbox():
    try:
        check_available()
    except ValueError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def write_files(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "pool.toml"


def tar_of(files, *entries, mode="w"):
    """`entries` are a name, a type and a link's target each, and come first."""
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode=mode) as archive:
        for name, kind, target in entries:
            entry = tarfile.TarInfo(name)
            entry.type, entry.linkname = kind, target
            archive.addfile(entry)
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            archive.addfile(entry, io.BytesIO(text.encode()))
    return content.getvalue()


def wheel(version, value):
    """The file name and content of a package `answer`, with a program of that name."""
    content, info = io.BytesIO(), f"answer-{version}.dist-info"
    with zipfile.ZipFile(content, "w") as archive:
        files = {
            "answer.py": f"VALUE = {value}\ndef main(): print('[tune-metric]: {{\"loss\": {value}}}')\n",
            f"{info}/METADATA": f"Metadata-Version: 2.1\nName: answer\nVersion: {version}\n",
            f"{info}/WHEEL": "Wheel-Version: 1.0\nGenerator: test\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            f"{info}/entry_points.txt": "[console_scripts]\nanswer = answer:main\n",
        }
        for name, text in (files | {f"{info}/RECORD": "".join(f"{name},,\n" for name in files)}).items():
            archive.writestr(zipfile.ZipInfo(name), text)
    return f"answer-{version}-py3-none-any.whl", content.getvalue()
