"""What can go wrong among tenants and their scripts, through the real tuner with real processes."""

import errno
import os
from pathlib import Path

import pytest
from syne_tune import StoppingCriterion
from syne_tune.config_space import uniform
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import Journal, read_events, read_state
from mmt_scheduler.pool.events import RunEnded
from mmt_scheduler.pool.pool import MAX_FAILURES_AT_FIRST, MAX_LOST_RUNS
from mmt_scheduler.rules import SuccessiveHalving
from mmt_scheduler.search import RandomSearch
from tests.processes import PATIENCE_SECONDS, survivors

CURVE = {"resource_attr": "epoch", "max_resource": 27, "rule": SuccessiveHalving()}
HEALTHY = "report(loss=float(args.x))"


class Listener(TunerCallback):
    def __init__(self):
        self.results = []

    def on_trial_result(self, trial, status, result, decision):
        self.results.append(result)

    def seen(self, key):
        return [result[key] for result in self.results]


@pytest.fixture
def tenant(write_script):
    def make(name, body, space=None, **options):
        script = write_script(body, options.pop("path", f"{name}/train.py"))
        options = {"metric": "loss", "max_trials": 1, "searcher": RandomSearch(), **options}
        return Tenant(name, {"x": uniform(0, 1), **(space or {})}, entry_point=script, **options)

    return make


@pytest.fixture
def listener():
    return Listener()


@pytest.fixture
def run(tmp_path, listener):
    def run(*tenants, devices="", callbacks=(), grace_seconds=0.1, **options):
        scheduler = MultiTenantScheduler(tenants, policy="round_robin", random_seed=0)
        backend = LocalBackend(scheduler.tenants, grace_seconds=grace_seconds, env={"CUDA_VISIBLE_DEVICES": devices})
        options = {"n_workers": 2, "directory": tmp_path / "pool", "sleep_time": 0.01, "keep_alive": False, **options}
        stop = StoppingCriterion(max_wallclock_time=PATIENCE_SECONDS)
        tuner = PoolTuner(backend, scheduler, stop, callbacks=[listener, *callbacks], **options)
        tuner.run()
        return scheduler, backend

    return run


def states(scheduler):
    return scheduler.summary().set_index("tenant")["state"].to_dict()


@pytest.mark.parametrize(
    "body",
    ["pass", "sys.exit(1)", "os.write(1, os.urandom(100_000) + b'[tune-metric]: {oops')"],
    ids=["silent", "crash", "garbage"],
)
def test_a_broken_script_halts_only_its_tenant_and_names_its_log(run, tenant, body):
    scheduler, backend = run(tenant("broken", body, max_trials=100), tenant("healthy", HEALTHY, max_trials=3))
    assert states(scheduler) == {"broken": "failed", "healthy": "finished"}
    trials = scheduler.trials()
    assert list(trials.query("tenant == 'healthy'").state) == ["completed"] * 3
    failed = trials.query("state == 'failed'")
    assert MAX_FAILURES_AT_FIRST <= len(failed) <= MAX_FAILURES_AT_FIRST + 1
    for trial in failed.itertuples():
        assert backend.log_location(trial.trial_id) in trial.reason
        assert Path(backend.log_location(trial.trial_id)).is_file()
    assert "std.err" in scheduler.summary().reason[0]


def test_a_hang_is_ended_by_the_clock_and_its_curve_is_kept(run, tenant, listener):
    body = "report(epoch=1, loss=0.5, pid=os.getpid()); time.sleep(1000)"
    scheduler, _ = run(tenant("hangs", body, timeout=3, grace_period=3, **CURVE))
    [trial] = scheduler.trials().itertuples()
    assert (trial.state, trial.reason, trial.value) == ("stopped", "it timed out after 3 s", 0.5)
    assert survivors(listener.seen("pid")) == []


def test_a_lost_worker_is_retried_and_its_old_run_is_ignored(run, tenant):
    body = """
        folder = pathlib.Path(args.st_checkpoint_dir)
        if folder.exists():
            report(loss=0.5)
            sys.exit()
        folder.mkdir()
        if os.fork() == 0:
            signal.signal(signal.SIGTERM, lambda *_: (report(loss=-99), os._exit(0)))
            os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(1000)
    """
    scheduler, backend = run(tenant("unlucky", body), grace_seconds=PATIENCE_SECONDS)
    assert "-99" in "".join(backend.stdout(0))
    assert [(trial.state, trial.value) for trial in scheduler.trials().itertuples()] == [("completed", 0.5)]


def test_retries_are_bounded_and_then_the_configuration_has_failed(run, tenant):
    scheduler, backend = run(tenant("doomed", "print('run', flush=True); os.kill(os.getpid(), signal.SIGKILL)"))
    assert backend.stdout(0) == ["run\n"] * (1 + MAX_LOST_RUNS)
    [trial] = scheduler.trials().itertuples()
    assert trial.state == "failed"
    assert "killed 4 times" in trial.reason and "memory" in trial.reason


def test_the_least_promising_checkpoints_go_first(run, tenant):
    body = """
        if os.path.exists(args.st_checkpoint_dir):
            report(epoch=1000, loss=float(args.x))
            sys.exit()
        os.mkdir(args.st_checkpoint_dir)
        with open(args.st_checkpoint_dir + "/weights", "wb") as file:
            file.truncate(1_000_000)
        report(epoch=1, loss=float(args.x))
    """
    # One in a thousand is promoted, so all stay paused until the best is taken to the top.
    options = CURVE | {"max_resource": 1000, "rung_levels": [1, 1000], "max_trials": 100}
    scheduler, backend = run(tenant("large", body, **options), checkpoint_cap=20_000_000)
    ranked = scheduler.trials().sort_values("value")
    assert [backend.checkpoint_bytes(trial_id) for trial_id in ranked.trial_id] == [1_000_000] * 20 + [0] * 80
    assert list(ranked.state) == ["completed"] + ["paused"] * 19 + ["stopped"] * 80


def test_running_and_best_checkpoints_outlast_any_cap(run, tenant, tmp_path):
    save = (
        "os.mkdir(args.st_checkpoint_dir); weights = pathlib.Path(args.st_checkpoint_dir, 'w'); weights.write_text('w')"
    )
    waits = f"""
        {save}
        while not pathlib.Path(args.last_trial).exists():
            time.sleep(0.01)
        report(loss=float(weights.exists()))
    """
    slow = tenant("slow", waits, {"last_trial": str(tmp_path / "pool/trials/4")})
    scheduler, backend = run(slow, tenant("quick", f"{save}; {HEALTHY}", max_trials=4), checkpoint_cap=0)
    assert scheduler.best("slow").value == 1
    kept = {trial_id for trial_id in backend.trial_ids if backend.checkpoint_bytes(trial_id)}
    assert kept == {scheduler.best(name).trial_id for name in ("slow", "quick")}


def test_workers_are_stopped_even_if_nothing_can_be_saved(run, tenant, tmp_path, monkeypatch):
    pids = []

    def no_space(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    class FillsTheDisk(TunerCallback):
        def on_fetch_status_results(self, trial_status_dict, new_results):
            pids.extend(result["pid"] for _, result in new_results)
            if len(pids) == 2:
                monkeypatch.setattr(Journal, "append", no_space)

        on_tuning_end = no_space

    stubborn = "signal.signal(signal.SIGTERM, signal.SIG_IGN); report(loss=1, pid=os.getpid()); time.sleep(1000)"
    with pytest.raises(OSError, match="No space left"):
        run(tenant("a", stubborn, max_trials=2), callbacks=[FillsTheDisk()])
    assert len(pids) == 2
    assert survivors(pids) == []
    assert len(read_state(tmp_path / "pool").owners) == 2


def test_a_script_that_exits_at_a_rung_is_paused_with_its_checkpoint(run, tenant, listener, tmp_path):
    body = """
        weights = pathlib.Path(args.st_checkpoint_dir, "weights")
        if weights.exists():
            report(epoch=27, loss=0, weights=weights.read_text())
            sys.exit()
        weights.parent.mkdir()
        weights.write_text("of epoch 3")
        for epoch in (1, 2, 3):
            report(epoch=epoch, loss=1 / epoch)
    """
    run(tenant("early", body, grace_period=3, **CURVE))
    endings = [event.state for event in read_events(tmp_path / "pool") if isinstance(event, RunEnded)]
    assert endings == ["paused", "completed"]
    assert listener.results[-1]["weights"] == "of epoch 3"


def test_awkward_values_arrive_exactly_and_directories_are_named_by_id(run, tenant, listener, tmp_path):
    values = {f"v{index}": value for index, value in enumerate(["two words", "", "a/b", "$(id)", "--x", False])}
    run(tenant("../up", "report(loss=1, args=vars(args))", values, path="my project/train.py"))
    [arguments] = listener.seen("args")
    assert {name: arguments[name] for name in values} == {name: str(value) for name, value in values.items()}
    assert arguments["tenant"] == "../up"
    assert arguments["st_checkpoint_dir"] == str(tmp_path / "pool/trials/0/checkpoints")


def test_a_gpu_is_reused_only_when_the_whole_process_tree_is_gone(run, tenant, listener, tmp_path):
    # The two children share the lock on the device, and shrug off SIGTERM.
    body = """
        import fcntl
        device = os.environ["CUDA_VISIBLE_DEVICES"]
        fcntl.flock(os.open(f"{args.locks}/gpu-{device}", os.O_CREAT), fcntl.LOCK_EX | fcntl.LOCK_NB)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for _ in range(2):
            if os.fork() == 0:
                os.setsid()
                time.sleep(1000)
        resumed = os.path.exists(args.st_checkpoint_dir)
        os.makedirs(args.st_checkpoint_dir, exist_ok=True)
        report(epoch=27 if resumed else 1, loss=float(args.x), device=device)
        time.sleep(0 if resumed else 1000)
    """
    options = CURVE | {"rung_levels": [1, 27], "max_trials": 3}
    tenants = [tenant(name, body, {"locks": str(tmp_path)}, **options) for name in "ab"]
    scheduler, _ = run(*tenants, devices="2,3", n_workers=4)
    assert sorted(scheduler.trials().state) == ["completed"] * 2 + ["paused"] * 4
    assert set(listener.seen("device")) == {"2", "3"}


def test_scripts_of_the_same_name_are_not_mixed_up(run, tenant):
    body = """
        os.mkdir(args.st_checkpoint_dir)
        pathlib.Path(args.st_checkpoint_dir, "owner").write_text("{0}")
        print("{0}", file=sys.stderr)
        report(loss=ord("{0}"))
    """
    scheduler, backend = run(*(tenant(name, body.format(name), max_trials=2) for name in "ab"))
    trials = scheduler.trials()
    assert sorted(trials.tenant) == list("aabb")
    for trial in trials.itertuples():
        assert trial.value == ord(trial.tenant)
        assert backend.stderr(trial.trial_id) == [f"{trial.tenant}\n"]
        assert (backend.checkpoint_trial_path(trial.trial_id) / "owner").read_text() == trial.tenant


def test_a_tenant_too_large_to_run_is_refused_and_blocks_nobody(run, tenant):
    huge = tenant("huge", HEALTHY, memory=10**7)

    class Submits(TunerCallback):
        def on_tuning_start(self, tuner):
            with pytest.raises(ValueError, match=r"Tenant 'huge': memory=10000000 .* this machine has only"):
                tuner.scheduler.add_tenant(huge)

    scheduler, _ = run(tenant("small", HEALTHY), callbacks=[Submits()])
    assert states(scheduler) == {"small": "finished"}


def test_a_tenant_refused_at_the_start_leaves_no_trace(run, tenant):
    with pytest.raises(ValueError, match="Tenant 'huge': memory"):
        run(tenant("small", HEALTHY), tenant("huge", HEALTHY, memory=10**7))
    scheduler, _ = run(tenant("small", HEALTHY))
    assert states(scheduler) == {"small": "finished"}
