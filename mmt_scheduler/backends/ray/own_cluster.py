"""A Ray of one node that talks to nothing outside this machine.

It is started by running this file, which keeps its settings out of the controller's environment and Ctrl-C away from
its processes. It ends when its standard input closes, as happens however the controller ends.
"""

import os
import shutil
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import ray
from ray._private.authentication.authentication_token_setup import ensure_token_if_auth_enabled

REAL_HOME = "MMT_REAL_HOME"
NO_TPUS = {"TPU": 0}  # Ray would ask Google's metadata server about any that it found.


def loopback_environment(home: Path) -> dict[str, str]:
    """The variables for Ray's own processes, given an empty folder."""
    # Even with statistics off, Ray asks three clouds' metadata servers where it is, unless its home has this file.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    token = Path.home() / ".ray" / "auth_token"
    return {
        **({"RAY_AUTH_TOKEN_PATH": str(token)} if token.exists() and "RAY_AUTH_TOKEN_PATH" not in os.environ else {}),
        "HOME": str(home),
        REAL_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "",  # Ray may otherwise report that statistics are off.
        # Despite its name it holds on Linux too: Ray binds to loopback, and seeks no route to a public DNS server.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


@contextmanager
def own_cluster() -> Iterator[str]:
    """Yields its address."""
    ensure_token_if_auth_enabled(create_token_if_missing=True)  # As ray.init would, and in the real home.
    home = Path(tempfile.mkdtemp(prefix="mmt-ray-"))
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            [sys.executable, "-P", __file__, home],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            env=os.environ | loopback_environment(home),
            start_new_session=True,
        ) as head,
    ):
        assert head.stdout is not None
        if not (address := head.stdout.readline().strip()):
            log.seek(0)
            raise ConnectionError(f"Ray did not start:\n{log.read()[-2000:]}")
        yield address


def _serve(home: str) -> None:
    answer, sys.stdout = sys.stdout, sys.stderr
    try:
        ray.init("local", include_dashboard=False, resources=dict(NO_TPUS), log_to_driver=False)
        print(ray.get_runtime_context().gcs_address, file=answer, flush=True)
        sys.stdin.read()
    finally:
        ray.shutdown()
        shutil.rmtree(home, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
