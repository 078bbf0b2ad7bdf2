import textwrap

import pytest
from syne_tune.config_space import uniform

from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return path

    return write


@pytest.fixture
def run(tmp_path):
    """Runs one tenant on this machine, and returns its scheduler."""

    def run(*, space=None, backend=None, workers=1, callbacks=(), directory="run", **settings):
        settings = {"metric": "loss", "max_trials": 1, "searcher": "random", **settings}
        scheduler = MultiTenantScheduler([Tenant("a", space or {"x": uniform(0, 1)}, **settings)], random_seed=0)
        local = LocalBackend(scheduler.tenants, **(backend or {}))
        PoolTuner(local, scheduler, n_workers=workers, directory=tmp_path / directory, callbacks=callbacks).run()
        return scheduler

    return run
