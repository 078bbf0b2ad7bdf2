import multiprocessing
import os
import signal
import subprocess
import time
from functools import partial

import psutil
import pytest
from syne_tune.config_space import uniform

from mmt_scheduler import Tenant
from mmt_scheduler.backends import SlurmBackend
from mmt_scheduler.backends.slurm import allocation, commands
from tests.backends.pools import FOUR_EPOCHS, Listener, When, after, run_pool, run_until_killed, tenant, waiting_at
from tests.processes import survivors, wait_for

slow = pytest.mark.slow
SLEEP = "exec sleep 600"


def where(config):
    env = os.environ
    gpus = len(list(filter(None, env.get("CUDA_VISIBLE_DEVICES", "").split(","))))
    values = {"job": int(env["SLURM_JOB_ID"]), "template": os.getppid(), "cpus": int(env["SLURM_CPUS_PER_TASK"])}
    return {"loss": config["x"], "devices": gpus, "colour": len(env.get("COLOUR", "")), **values}


def short(name, trials=1, **settings):
    settings = {"entry_point": where, "searcher": "random", **settings}
    return Tenant(name, {"x": uniform(0, 1)}, metric="loss", max_trials=trials, **settings)


def occupy(slurm, partition="main"):
    """Another job, which takes the whole node."""
    return slurm.run("sbatch", "--parsable", "-p", partition, "-c", "4", "-J", "other", "--wrap", SLEEP).strip()


def ours(slurm, states="PD,R"):
    rows = (line.split() for line in slurm.run("squeue", "-h", "-t", states, "-o", "%i %j").splitlines())
    return [job for job, name in rows if name.startswith("mmt-")]


def kill_a_controller(make_backend, script, gate, directory):
    controller = multiprocessing.get_context("fork").Process(
        target=run_until_killed, args=(make_backend, script, gate, directory)
    )
    controller.start()
    wait_for(lambda: controller.exitcode == -signal.SIGKILL)


@slow
def test_one_job_runs_every_tenants_trials_warm_and_no_text_becomes_shell(slurm, tmp_path):
    directory = tmp_path / "it's 100%j $(touch ran) `touch ran`\n#SBATCH --hold"
    backend = partial(SlurmBackend, setup=["export COLOUR=red"], time=5, constraint="fast", account="a", qos="b")
    trials = run_pool(backend, [short("$(touch ran)", 3), short("b", 3)], directory)
    assert trials["state"].tolist() == ["completed"] * 6 and set(trials["colour"]) == {3}
    assert trials["job"].nunique() == 1 and trials["template"].nunique() <= 2
    assert not list(tmp_path.rglob("ran")) and not list((directory / "trials/slurm").iterdir())


@slow
def test_tenants_get_what_they_ask_for_whatever_the_environment_says(slurm, tmp_path, monkeypatch):
    for name, value in {"SBATCH_PARTITION": "nowhere", "SQUEUE_PARTITION": "urgent", "SBATCH_WAIT": "1"}.items():
        monkeypatch.setenv(name, value)
    tenants = [short("large", cpus=1.5, gpus=2, memory=1), short("small")]
    trials = run_pool(partial(SlurmBackend, partition="main"), tenants, tmp_path / "run", n_workers=2)
    assert sorted(trials[["tenant", "cpus", "devices"]].values.tolist()) == [["large", 2, 2], ["small", 1, 0]]
    monkeypatch.delenv("SQUEUE_PARTITION")


@slow
def test_a_wait_in_the_queue_is_billed_to_nobody(slurm, tmp_path):
    def steps(_):
        yield after(6)
        slurm.run("scancel", other)

    other = occupy(slurm)
    [trial] = run_pool(SlurmBackend, [short("a", timeout=5)], tmp_path / "run", When(steps)).itertuples()
    assert trial.state == "completed" and 0 < trial.worker_seconds < 5


@slow
def test_a_tenant_that_waits_for_its_machines_does_not_take_the_others(slurm, tmp_path):
    def steps(pool):
        yield lambda: pool.seen("tenant").count("small") == 12
        slurm.run("scancel", other)

    other = slurm.run("sbatch", "--parsable", "--gres=gpu:2", "--wrap", SLEEP).strip()
    tenants = [short("gpu", 6, gpus=1, weight=100), short("small", 12)]
    trials = run_pool(partial(SlurmBackend, idle_seconds=3), tenants, tmp_path / "run", When(steps), n_workers=2)
    assert trials["state"].tolist() == ["completed"] * 18


@slow
def test_an_idle_allocation_is_given_back(slurm, tmp_path):
    def steps(pool):
        pool.scheduler.pause_tenant("late")
        yield lambda: pool.reports and not ours(slurm)
        pool.scheduler.resume_tenant("late")

    tenants = [short("a"), short("late")]
    trials = run_pool(partial(SlurmBackend, idle_seconds=1), tenants, tmp_path / "run", When(steps))
    assert trials["job"].nunique() == 2


@slow
def test_a_trial_that_is_preempted_again_and_again_is_not_blamed(slurm, write_script, tmp_path):
    def steps(_):
        for count in range(1, 7):
            yield lambda count=count: len(waiting_at(gate)) == count
            urgent = occupy(slurm, "urgent")
            yield lambda urgent=urgent: urgent in slurm.jobs("R")
            slurm.run("scancel", urgent)
        gate.touch()

    gate, pool = tmp_path / "gate", When(steps)
    trials = run_pool(SlurmBackend, [tenant("a", write_script(FOUR_EPOCHS), gate)], tmp_path / "run", pool)
    assert trials["state"].tolist() == ["completed"] and pool.seen("epoch") == [1, 2, 3, 4]
    assert len(slurm.jobs("PR")) >= 6


@slow
@pytest.mark.parametrize("trouble", ["TO", "NF"])
def test_a_trial_goes_on_after_a_time_limit_or_a_failed_node(slurm, write_script, tmp_path, trouble):
    def steps(_):
        yield lambda: waiting_at(gate)
        [job] = ours(slurm)
        if trouble == "TO":
            slurm.run("scontrol", "update", f"job={job}", "EndTime=now+1")
        else:
            slurm.run("scontrol", "update", "node=n1", "state=down", "reason=test")
        yield lambda: job in slurm.jobs(trouble)
        slurm.run("scontrol", "update", "node=n1", "state=resume", check=False)
        yield lambda: len(waiting_at(gate)) == 2
        assert len(survivors(waiting_at(gate))) == 1
        gate.touch()

    # A script that takes SIGTERM for a polite request must not count as completed.
    script = write_script("\n    signal.signal(signal.SIGTERM, lambda *_: sys.exit())" + FOUR_EPOCHS)
    gate, pool = tmp_path / "gate", When(steps)
    trials = run_pool(SlurmBackend, [tenant("a", script, gate)], tmp_path / "run", pool)
    assert trials["state"].tolist() == ["completed"] and pool.seen("epoch") == [1, 2, 3, 4]


@slow
def test_a_trial_that_no_job_is_long_enough_for_comes_to_an_end(slurm, write_script, tmp_path, monkeypatch):
    def steps(_):
        yield lambda: waiting_at(gate)
        slurm.run("scontrol", "update", f"job={ours(slurm)[0]}", "EndTime=now+1")

    monkeypatch.setattr("mmt_scheduler.pool.pool.MAX_LOST_RUNS", 0)
    gate = tmp_path / "gate"
    [trial] = run_pool(
        SlurmBackend, [tenant("a", write_script(FOUR_EPOCHS), gate)], tmp_path / "run", When(steps)
    ).itertuples()
    assert trial.state == "stopped" and "is TIMEOUT" in trial.reason


@slow
def test_a_suspended_job_is_billed_to_nobody(slurm, write_script, tmp_path, monkeypatch):
    def steps(_):
        yield lambda: waiting_at(gate)
        [job] = ours(slurm)
        slurm.run("scontrol", "suspend", job)
        yield after(14)
        gate.touch()
        slurm.run("scontrol", "resume", job)

    monkeypatch.setattr(allocation, "SILENT_SECONDS", 3)
    gate = tmp_path / "gate"
    waits = tenant("a", write_script(FOUR_EPOCHS), gate, timeout=12)
    [trial] = run_pool(SlurmBackend, [waits], tmp_path / "run", When(steps)).itertuples()
    assert (trial.state, len(waiting_at(gate))) == ("completed", 1)


@slow
def test_trials_go_on_while_slurms_controller_is_away_and_it_is_asked_little(slurm, tmp_path, monkeypatch, caplog):
    def steps(pool):
        pool.scheduler.pause_tenant("large")
        yield lambda: pool.reports
        slurm.stop("slurmctld")
        try:
            pool.scheduler.resume_tenant("large")
            yield lambda: len(pool.reports) == 30 and "sbatch will be tried again" in caplog.text
        finally:
            slurm.start("slurmctld")

    calls, run = [], commands._run
    monkeypatch.setattr(commands, "_run", lambda command, *rest, **more: calls.append(1) or run(command, *rest, **more))
    tenants = [short("a", 30, max_workers=1), short("large", cpus=2)]
    trials = run_pool(SlurmBackend, tenants, tmp_path / "run", When(steps), n_workers=2)
    assert trials["state"].tolist() == ["completed"] * 31 and len(calls) < 30


@slow
def test_a_job_whose_submission_got_no_answer_is_found(slurm, tmp_path, monkeypatch):
    def submit_and_lose_the_answer(*arguments):
        jobs.append(submit(*arguments))
        raise commands.Unavailable("Socket timed out on send/recv operation")

    jobs, submit = [], commands.submit
    monkeypatch.setattr(commands, "submit", submit_and_lose_the_answer)
    assert run_pool(SlurmBackend, [short("a", 2)], tmp_path / "run")["job"].tolist() == [int(*jobs)] * 2


@slow
def test_the_next_controller_adopts_a_run_and_its_job(slurm, write_script, tmp_path):
    def steps(_):
        yield after(1)
        gate.touch()

    script, gate, directory = write_script(FOUR_EPOCHS), tmp_path / "gate", tmp_path / "run"
    kill_a_controller(SlurmBackend, script, gate, directory)
    [job], pool = ours(slurm), When(steps)
    trials = run_pool(SlurmBackend, [tenant("a", script, gate), short("b")], directory, pool)
    assert trials["state"].tolist() == ["completed"] * 2 and trials["job"].max() == int(job)
    assert {report["epoch"]: report["pid"] for report in pool.reports if "pid" in report} == dict.fromkeys(
        [3, 4], *waiting_at(gate)
    )


@slow
def test_a_function_that_waits_for_a_dead_controllers_verdict_goes_on_unbilled(slurm, tmp_path):
    def train(config, trial):
        for epoch in range(trial.resume_from + 1, 4):
            if epoch == 1:
                os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
            trial.report(epoch=epoch, loss=1 / epoch, pid=os.getpid())

    def run_first():
        (tmp_path / "pid").write_text(str(os.getpid()))
        run_pool(SlurmBackend, tenants, tmp_path / "run")

    curve = {"resource_attr": "epoch", "max_resource": 3, "rule": "none", "timeout": 5}
    tenants, pool = [short("a", entry_point=train, **curve)], Listener(None)
    controller = multiprocessing.get_context("fork").Process(target=run_first)
    controller.start()
    wait_for(lambda: controller.exitcode == -signal.SIGKILL)
    time.sleep(6)
    [trial] = run_pool(SlurmBackend, tenants, tmp_path / "run", pool).itertuples()
    assert (trial.state, pool.seen("epoch")) == ("completed", [2, 3])


@slow
def test_a_job_does_not_long_outlive_its_controller_and_its_reports_count(slurm, write_script, tmp_path):
    script, gate, directory = write_script(FOUR_EPOCHS), tmp_path / "gate", tmp_path / "run"
    kill_a_controller(partial(SlurmBackend, orphan_seconds=5), script, gate, directory)
    gate.touch()
    wait_for(lambda: not slurm.jobs())
    pool = Listener(None)
    [trial] = run_pool(SlurmBackend, [tenant("a", script, gate)], directory, pool).itertuples()
    assert (trial.state, trial.resource, pool.reports) == ("completed", 4, [])


@slow
def test_an_exit_cancels_queued_jobs_and_ends_running_ones(slurm, write_script, tmp_path):
    backend = SlurmBackend(write_script("report(pid=os.getpid()); time.sleep(600)"), sbatch=["--exclusive"])
    backend.set_path(tmp_path / "trials")
    for _ in range(3):
        backend.start_trial({})
    [(_, report)] = wait_for(lambda: backend.fetch_status_results([0, 1, 2])[1])
    wait_for(lambda: len(ours(slurm, "PD")) == 2)
    backend.stop_all()
    assert not slurm.jobs() and not survivors([report["pid"]])


@slow
@pytest.mark.parametrize(
    ("options", "needs", "reason"),
    [
        ({"setup": ["module-that-is-missing load cuda"]}, {}, "module-that-is-missing: command not found"),
        ({"python": "/no/python"}, {}, "/no/python: No such file"),
        ({}, {"gpus": 3}, "Requested node configuration is not available"),
        ({}, {"cpus": 100}, "more than it can ever get: PartitionConfig"),
    ],
)
def test_a_job_that_cannot_work_fails_its_trial_and_says_why(slurm, tmp_path, options, needs, reason):
    [trial] = run_pool(partial(SlurmBackend, **options), [short("a", **needs)], tmp_path / "run").itertuples()
    assert trial.state == "failed" and reason in trial.reason
    assert reason in (tmp_path / "run/trials/0/std.err").read_text()


def test_a_trial_runs_in_a_job(slurm, tmp_path):
    [job] = run_pool(SlurmBackend, [short("a")], tmp_path / "run")["job"]
    assert f"{job:.0f}" in slurm.jobs("all")


def test_what_slurm_would_never_take_is_refused(slurm):
    for options, message in [({"partition": "nowhere"}, "Invalid partition"), ({"constraint": "x"}, "Invalid feature")]:
        with pytest.raises(ValueError, match=f"Tenant 'a': Slurm refuses its jobs: .*{message}"):
            SlurmBackend({}).check(short("a", backend_options=options))


def test_the_states_are_those_of_squeue_and_the_cluster_stays_on_loopback(slurm):
    subprocess.run(["squeue", f"--states={','.join(commands.ENDED)}"], check=True, capture_output=True)
    daemons = [psutil.Process(daemon.pid) for daemon in slurm.daemons.values()]
    assert {socket.laddr.ip for daemon in daemons for socket in daemon.net_connections()} == {"127.0.0.1"}
