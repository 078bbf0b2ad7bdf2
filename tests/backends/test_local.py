import json
import shutil
import sys

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.backend.trial_status import Status
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.backends import LocalBackend
from tests.processes import survivors
from tests.scripted import ScriptedScheduler, make_tuner, tune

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


@pytest.mark.parametrize("decision", [{"pause_at": [1]}, {"stop_at": 1}], ids=["pause", "stop"])
def test_the_whole_process_tree_is_gone_before_the_scheduler_hears(write_script, decision):
    class Watchful(ScriptedScheduler):
        def on_trial_remove(self, trial):
            self.left_over = survivors(self.seen("pids")[0])
            self.queue.clear()

    scheduler = Watchful([{}], **decision)
    tune(LocalBackend(write_script(STARTS_CHILDREN), grace_seconds=0.1), scheduler, save_tuner=False)
    assert scheduler.left_over == []


def test_a_trials_files_are_in_its_folder(write_script):
    backend = LocalBackend(write_script("report(folder=args.st_checkpoint_dir); os.write(2, b'\\xff bad batch')"))
    scheduler = ScriptedScheduler([{"tenant": "../up"}])
    folder = tune(backend, scheduler).tuner_path / "0"
    assert scheduler.seen("folder") == [str(folder / "checkpoints")]
    assert json.loads((folder / "config.json").read_text()) == {"tenant": "../up"}
    assert backend.stderr(0) == ["\ufffd bad batch"]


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
