import json
import shutil
import sys

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend.trial_status import Status
from syne_tune.optimizer.scheduler import TrialSuggestion
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.backends import LocalBackend
from tests.processes import survivors
from tests.scripted import ScriptedScheduler, make_tuner, tune

COUNTS_ITS_RUNS = """
    checkpoint = pathlib.Path(args.st_checkpoint_dir, "runs")
    checkpoint.parent.mkdir(exist_ok=True)
    run = int(checkpoint.read_text()) + 1 if checkpoint.exists() else 1
    checkpoint.write_text(str(run))
    report(epoch=run, x=args.x)
"""

# One child ignores SIGTERM, one leaves the session, one is orphaned, and one is a daemon, which does both.
STARTS_CHILDREN = """
    def child(code, **options):
        process = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, **options)
        return int(process.stdout.readline())

    wait = "import os, time; print(os.getpid(), flush=True); time.sleep(100)"
    pids = [
        os.getpid(),
        child("import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); " + wait),
        child(wait, start_new_session=True),
        child("import os; os.fork() and os._exit(0); " + wait),
        child("import os; os.fork() and os._exit(0); " + wait, start_new_session=True),
    ]
    report(epoch=1, pids=pids)
    time.sleep(100)
"""


def test_a_script_reports_with_syne_tunes_reporter(write_script):
    script = write_script("from syne_tune import Reporter; Reporter()(loss=float(args.x) ** 2)")
    scheduler = ScriptedScheduler([{"x": -3.0}])
    tune(LocalBackend(script), scheduler)
    assert scheduler.seen("loss") == [9.0]
    assert scheduler.events() == ["add", "result", "complete"]


def test_awkward_values_arrive_exactly(write_script):
    values = ["two words", "", "a/b", "$(id)", "--x", "x --b 1", "-", "a=b", "é\n'\"", False, -1e-05, None]
    config = {f"v{index}": value for index, value in enumerate(values)} | {"tenant": "../up"}
    backend = LocalBackend(write_script("report(args=vars(args))", "my project/train.py"))
    scheduler = ScriptedScheduler([config])
    tuner = tune(backend, scheduler)
    expected = {name: str(value) for name, value in config.items()}
    assert scheduler.seen("args") == [expected | {"st_checkpoint_dir": str(tuner.tuner_path / "0" / "checkpoints")}]


def test_arguments_as_json_and_extra_environment(write_script):
    script = write_script("report(config=json.load(open(args.st_config_json_filename)), colour=os.environ['COLOUR'])")
    scheduler = ScriptedScheduler([{"layers": [8, 4]}])
    tune(LocalBackend(script, pass_args_as_json=True, env={"COLOUR": "red"}), scheduler)
    assert scheduler.seen("config", "colour") == [({"layers": [8, 4]}, "red")]


def test_each_tenant_runs_its_own_script_even_if_added_late(write_script):
    scripts = {"a": write_script("report(code='a')", "a/train.py")}
    backend = LocalBackend(scripts, tenant_attr="team")
    scripts["b"] = write_script("report(code='b')", "b/train.py")
    scheduler = ScriptedScheduler([{"team": "b"}, {"team": "a"}])
    tune(backend, scheduler)
    assert scheduler.seen("code") == ["b", "a"]
    assert '"code": "a"' in backend.stdout(1)[0]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            {"tenant": "nobody"},
            "tenant='nobody' is not valid: entry_point has no script for it, only for ['a', 'gone']",
        ),
        ({"tenant": "gone"}, "gone.py' is not valid: it must be the path of an existing script"),
        ({"tenant": "a", "x": "\0"}, "null byte"),
    ],
)
def test_a_trial_that_cannot_start_fails_alone(write_script, config, message):
    scripts = {"a": write_script("report(loss=1)"), "gone": write_script("", "gone.py")}
    backend = LocalBackend(scripts)
    scripts["gone"].unlink()
    scheduler = ScriptedScheduler([config, {"tenant": "a"}])
    tune(backend, scheduler)
    assert scheduler.events(0) == ["add", "error"]
    assert scheduler.events(1) == ["add", "result", "complete"]
    assert message in "".join(backend.stderr(0))


def test_a_crash_follows_the_reports_before_it(write_script):
    backend = LocalBackend(write_script("report(epoch=1); os.write(2, b'\\xff bad batch'); sys.exit(1)"))
    scheduler = ScriptedScheduler([{}])
    tune(backend, scheduler)
    assert scheduler.events() == ["add", "result", "error"]
    assert backend.stderr(0) == ["\ufffd bad batch"]


def test_a_resumed_trial_gets_its_checkpoint_and_its_new_config(write_script):
    backend = LocalBackend(write_script(COUNTS_ITS_RUNS))
    scheduler = ScriptedScheduler([{"x": "old"}], pause_at=[1], on_resume={"x": "new"})
    tune(backend, scheduler)
    assert scheduler.seen("epoch", "x") == [(1, "old"), (2, "new")]
    assert json.loads((backend.trial_path(0) / "config.json").read_text()) == {"x": "new"}


def test_a_new_trial_can_start_from_anothers_checkpoint_and_all_can_be_deleted(write_script):
    backend = LocalBackend(write_script(COUNTS_ITS_RUNS), delete_checkpoints=True)
    scheduler = ScriptedScheduler([{"x": 0}, TrialSuggestion.start_suggestion({"x": 1}, checkpoint_trial_id=0)])
    tune(backend, scheduler)
    assert scheduler.seen("trial_id", "epoch") == [(0, 1), (1, 2)]
    assert not list(backend.local_path.glob("*/checkpoints"))


def test_what_a_run_prints_after_its_pause_is_not_the_next_runs(write_script):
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
    backend = LocalBackend(script, grace_seconds=60)
    scheduler = ScriptedScheduler([{"run": "first"}], pause_at=[1], on_resume={"run": "second"})
    tune(backend, scheduler)
    assert '"epoch": 99' in "".join(backend.stdout(0))
    assert scheduler.seen("epoch") == [1, 2]


@pytest.mark.parametrize("decision", [{"pause_at": [1]}, {"stop_at": 1}], ids=["pause", "stop"])
def test_the_whole_process_tree_is_gone_before_the_scheduler_hears(write_script, decision):
    class Watchful(ScriptedScheduler):
        def on_trial_remove(self, trial):
            self.left_over = survivors(self.seen("pids")[0])
            self.queue.clear()

    scheduler = Watchful([{}], **decision)
    tune(LocalBackend(write_script(STARTS_CHILDREN), grace_seconds=0.1), scheduler, save_tuner=False)
    assert scheduler.left_over == []


def test_children_do_not_outlive_a_script_that_ends(write_script):
    script = write_script("report(pid=subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(100)']).pid)")
    scheduler = ScriptedScheduler([{}])
    tune(LocalBackend(script), scheduler)
    assert scheduler.events() == ["add", "result", "complete"]
    assert survivors(scheduler.seen("pid")) == []


def test_an_interrupt_ends_the_running_trials(write_script):
    class Interrupt(TunerCallback):
        def on_trial_result(self, **_):
            raise KeyboardInterrupt

    scheduler = ScriptedScheduler([{}])
    backend = LocalBackend(write_script(STARTS_CHILDREN), grace_seconds=0.1)
    with pytest.raises(KeyboardInterrupt):
        tune(backend, scheduler, callbacks=[Interrupt()], save_tuner=False)
    assert survivors(scheduler.seen("pids")[0]) == []
    assert backend.busy_trial_ids() == []


def test_a_tuner_saved_while_trials_run_can_be_loaded_and_continued(write_script):
    script = write_script("report(x=args.x); time.sleep(float(args.x))")
    tuner = make_tuner(
        LocalBackend(script), ScriptedScheduler([{"x": 100}, {"x": 0}]), stop=StoppingCriterion(max_num_evaluations=0)
    )
    tuner.run()

    loaded = Tuner.load(tuner.tuner_path)
    assert loaded.trial_backend.fetch_status_results([0])[0][0][1] == Status.stopped
    loaded.stop_criterion = StoppingCriterion(max_num_trials_completed=0)
    loaded.run()
    assert loaded.scheduler.seen("x") == ["100", "0"]


def test_a_trial_whose_directory_is_removed_still_ends(write_script):
    backend = LocalBackend(write_script("time.sleep(100)"))
    backend.start_trial({})
    shutil.rmtree(backend.trial_path(0))
    assert backend.fetch_status_results([0])[1] == []
    backend.stop_all()
    assert backend.busy_trial_ids() == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry_point": "missing.py"}, "entry_point='missing.py' is not valid: .* path of an existing script"),
        ({"entry_point": {"a": 3}}, r"entry_point\['a'\]=3 is not valid: .* path of an existing script"),
        ({"grace_seconds": -1}, "grace_seconds=-1 is not valid: it must be a finite number, at least 0"),
        ({"python": f"{sys.executable}-missing"}, "python=.* must be an executable"),
        ({"env": {"THREADS": 1}}, "env=.* must map strings to strings"),
        ({"delete_checkpoints": "no"}, "delete_checkpoints='no' .* True or False"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        LocalBackend(**{"entry_point": __file__, **options})
