"""What a training script and a tuner can count on, wherever the trials run."""

import multiprocessing
import signal

from syne_tune.optimizer.scheduler import TrialSuggestion
from syne_tune.tuner_callback import TunerCallback

from tests.backends.pools import FOUR_EPOCHS, Listener, run_pool, run_until_killed, tenant, waiting_at
from tests.processes import survivors, wait_for
from tests.scripted import ScriptedScheduler, tune

COUNTS_ITS_RUNS = """
    checkpoint = pathlib.Path(args.st_checkpoint_dir, "nested", "runs")
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    run = int(checkpoint.read_text()) + 1 if checkpoint.exists() else 1
    checkpoint.write_text(str(run))
    report(epoch=run, x=args.x)
"""


def test_a_script_reports_with_syne_tunes_reporter(make_backend, write_script):
    script = write_script("from syne_tune import Reporter; Reporter()(loss=float(args.x) ** 2)")
    scheduler = ScriptedScheduler([{"x": -3.0}])
    tune(make_backend(script), scheduler)
    assert scheduler.seen("loss") == [9.0]
    assert scheduler.events() == ["add", "result", "complete"]


def test_awkward_values_arrive_exactly(make_backend, write_script):
    values = ["two words", "", "a/b", "$(id)", "--x", "x --b 1", "-", "a=b", "é\n'\"", False, -1e-05, None]
    config = {f"v{index}": value for index, value in enumerate(values)} | {"tenant": "../up"}
    scheduler = ScriptedScheduler([config])
    tune(make_backend(write_script("report(args=vars(args))", "my project/train.py")), scheduler)
    [arguments] = scheduler.seen("args")
    assert arguments.pop("st_checkpoint_dir")
    assert arguments == {name: str(value) for name, value in config.items()}


def test_arguments_as_json_and_extra_environment(make_backend, write_script):
    script = write_script("report(config=json.load(open(args.st_config_json_filename)), colour=os.environ['COLOUR'])")
    scheduler = ScriptedScheduler([{"layers": [8, 4]}])
    tune(make_backend(script, pass_args_as_json=True, env={"COLOUR": "red"}), scheduler)
    assert scheduler.seen("config", "colour") == [({"layers": [8, 4]}, "red")]


def test_each_tenant_runs_its_own_code_even_if_added_late(make_backend, write_script):
    def project(name):
        write_script(f"NAME = {name!r}", f"{name}/model.py")
        return write_script("import model; report(code=model.NAME)", f"{name}/train.py")

    scripts = {"a": project("a")}
    backend = make_backend(scripts, tenant_attr="team")
    scripts["b"] = project("b")
    scheduler = ScriptedScheduler([{"team": "b"}, {"team": "a"}])
    tune(backend, scheduler)
    assert scheduler.seen("code") == ["b", "a"]
    assert '"code": "a"' in "".join(backend.stdout(1))


def test_a_crash_follows_the_reports_before_it(make_backend, write_script):
    backend = make_backend(write_script("report(epoch=1); os.write(2, b'\\xff bad batch'); sys.exit(1)"))
    scheduler = ScriptedScheduler([{}])
    tune(backend, scheduler)
    assert scheduler.events() == ["add", "result", "error"]
    assert "\ufffd bad batch" in "".join(backend.stderr(0))


def test_a_resumed_trial_gets_its_checkpoint_and_its_new_config(make_backend, write_script):
    scheduler = ScriptedScheduler([{"x": "old"}], pause_at=[1], on_resume={"x": "new"})
    tune(make_backend(write_script(COUNTS_ITS_RUNS)), scheduler)
    assert scheduler.seen("epoch", "x") == [(1, "old"), (2, "new")]


def test_a_new_trial_can_start_from_anothers_checkpoint_and_all_can_be_deleted(make_backend, write_script):
    backend = make_backend(write_script(COUNTS_ITS_RUNS), delete_checkpoints=True)
    heir = TrialSuggestion.start_suggestion({"x": 1}, checkpoint_trial_id=0)
    scheduler = ScriptedScheduler([{"x": 0}, heir, {"x": 2}])
    tune(backend, scheduler)
    assert scheduler.seen("trial_id", "epoch") == [(0, 1), (1, 2), (2, 1)]
    assert [backend.checkpoint_bytes(trial_id) for trial_id in range(3)] == [0, 0, 0]


def test_what_a_run_prints_after_its_pause_is_not_the_next_runs(make_backend, write_script):
    script = write_script("""
        def last_words(*_):
            os.write(1, (line(epoch=99) + "\\n" + line(epoch=100)[:-5]).encode())
            os._exit(0)

        if args.run == "first":
            signal.signal(signal.SIGTERM, last_words)
            report(epoch=1)
            time.sleep(100)
        report(epoch=2)
    """)
    backend = make_backend(script)
    scheduler = ScriptedScheduler([{"run": "first"}], pause_at=[1], on_resume={"run": "second"})
    tune(backend, scheduler)
    assert '"epoch": 99' in "".join(backend.stdout(0))
    assert scheduler.seen("epoch") == [1, 2]


def test_a_report_arrives_while_its_script_runs_and_a_stop_ends_that(make_backend, write_script):
    backend = make_backend(write_script("report(epoch=1, pid=os.getpid()); time.sleep(1000)"))
    scheduler = ScriptedScheduler([{}], stop_at=1)
    tune(backend, scheduler)
    assert scheduler.events() == ["add", "result", "remove"]
    assert backend.busy_trial_ids() == []
    wait_for(lambda: not survivors(scheduler.seen("pid")))


def test_a_pool_runs_each_tenants_script_and_one_failure_stays_its_own(make_backend, write_script, tmp_path):
    gate, listener = tmp_path / "gate", Listener()
    gate.touch()
    bodies = {"a": FOUR_EPOCHS, "b": FOUR_EPOCHS, "broken": "sys.exit(1)"}
    tenants = [tenant(name, write_script(body, f"code/{name}.py"), gate) for name, body in bodies.items()]
    trials = run_pool(make_backend, tenants, tmp_path / "run", listener, n_workers=2)
    assert dict(trials[["tenant", "state"]].values) == {"a": "completed", "b": "completed", "broken": "failed"}
    heard = sorted((report["tenant"], report["script"], report["epoch"]) for report in listener.reports)
    assert heard == [(name, f"{name}.py", epoch) for name in "ab" for epoch in (1, 2, 3, 4)]


def test_a_pool_goes_on_after_its_controller_is_killed(kind, make_backend, write_script, tmp_path):
    class OpenGate(TunerCallback):
        def on_loop_start(self):
            gate.touch()

    script, gate, directory = write_script(FOUR_EPOCHS, "code/train.py"), tmp_path / "gate", tmp_path / "run"
    context = multiprocessing.get_context("spawn" if kind == "ray" else "fork")  # Ray does not survive a fork.
    controller = context.Process(target=run_until_killed, args=(make_backend, script, gate, directory))
    controller.start()
    wait_for(lambda: controller.exitcode is not None)
    assert controller.exitcode == -signal.SIGKILL
    if kind == "ray":  # Nothing else could reach a script on another machine.
        wait_for(lambda: not survivors(waiting_at(gate)))

    listener = Listener()
    trials = run_pool(make_backend, [tenant("a", script, gate)], directory, listener, OpenGate())
    assert trials["state"].tolist() == ["completed"]
    assert listener.seen("epoch") == [3, 4]
    wait_for(lambda: not survivors(waiting_at(gate)))
