import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend import LocalBackend

from mmt_scheduler import MultiTenantScheduler, PoolTuner
from tests.schedulers.test_multi_tenant import simulator
from tests.toys import plain_tenant, tenant

SCRIPT = """
if args.tenant == "noisy":
    os.write(1, b"\\xff\\n[tune-metric]: {oops}\\n")
report(loss=float(args.x))
"""


def test_garbage_costs_nobody_and_the_run_can_be_continued_and_loaded(write_script, tmp_path):
    script = str(write_script(SCRIPT))
    for trials in (2, 3):
        scheduler = MultiTenantScheduler([plain_tenant(name, max_trials=trials) for name in ("noisy", "quiet")])
        backend = LocalBackend(script, rotate_gpus=False)
        PoolTuner(backend, scheduler, n_workers=2, directory=tmp_path / "run", save_tuner=True, sleep_time=0.01).run()
    assert Tuner.load(tmp_path / "run").scheduler.trials().state.tolist() == ["completed"] * 6


def test_a_tenants_own_script_is_not_silently_replaced(write_script):
    scheduler = MultiTenantScheduler([plain_tenant(entry_point=write_script(SCRIPT, "own.py"))])
    with pytest.raises(ValueError, match=r"entry_point=.*own\.py.* for all"):
        PoolTuner(LocalBackend(str(write_script(SCRIPT))), scheduler).run()


def test_an_idle_pool_on_the_simulator_ends_at_its_deadline():
    scheduler, backend = MultiTenantScheduler([tenant(max_trials=5)], random_seed=0), simulator()
    PoolTuner(backend, scheduler, StoppingCriterion(max_wallclock_time=600), 2, sleep_time=0).run()
    assert scheduler.best("a").resource == 9 and backend.time_keeper.time() == pytest.approx(600, abs=5)
