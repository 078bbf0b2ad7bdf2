"""A warm start must be a cold one in all but its time. `site/` stands for the installed packages."""

import gzip
import sys

import pytest
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor import templates
from tests.processes import survivors, wait_for

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every start is cold")

REPORT = """
def report(**values):
    print("[tune-metric]:", __import__("json").dumps({"loss": 0, **values}))
"""


@pytest.fixture
def trials(run, write, tmp_path):
    """Three trials of a script whose `report` is defined after its imports."""

    def trials(imports, body, packages=None, **settings):
        for name, text in (packages or {}).items():
            write(name if name.startswith("code/") else f"site-packages/{name}", text)
        script = write("code/train.py", f"{imports}\n{REPORT}\n{body}")
        env = {"PYTHONPATH": str(tmp_path / "site-packages"), "PYTHONDONTWRITEBYTECODE": "1"}
        table = run(**{"entry_point": script, "env": env, "max_trials": 3, **settings}).trials()
        assert set(table["state"]) == {"completed"}, table["reason"].tolist()
        return table

    return trials


HEAVY = {"heavy.py": "import os; PID, SETTING = os.getpid(), float(os.environ.get('SETTING', -1))"}


@pytest.mark.parametrize("warm", [True, False])
def test_packages_are_imported_once_and_each_run_has_its_own_process(trials, warm):
    table = trials("import os, heavy", "report(pid=os.getpid(), importer=heavy.PID)", HEAVY, warm=warm)
    assert (table["pid"].nunique(), table["importer"].nunique()) == (3, 1 if warm else 3)


def test_packages_behind_a_module_of_its_own_are_found_but_that_module_runs_anew(trials):
    own = {"code/model.py": "import os\nfrom heavy import PID\nOWN = os.getpid()"}
    table = trials("import model", "report(own=model.OWN, importer=model.PID)", HEAVY | own)
    assert (table["own"].nunique(), table["importer"].nunique()) == (3, 1)


@pytest.mark.parametrize("place", ["script", "module", "lazy"])
def test_a_variable_that_is_set_before_an_import_counts(trials, place):
    setting = "os.environ['SETTING'] = sys.argv[sys.argv.index('--x') + 1]"
    packages = {
        "code/setup_first.py": f"import os, sys\n{setting}",
        "lazy/__init__.py": "",
        "lazy/part.py": HEAVY["heavy.py"],
    }
    imports = {
        "script": f"import os, sys\n{setting}\nimport heavy",
        "module": "import setup_first\nimport heavy",
        "lazy": f"import os, sys, lazy\n{setting}\nfrom lazy import part as heavy",
    }
    table = trials(imports[place], "report(setting=heavy.SETTING)", HEAVY | packages)
    assert table["setting"].tolist() == table["config_x"].tolist()


def test_a_template_learns_what_a_package_imports_late(trials):
    packages = {
        "lazy/__init__.py": "def use():\n from lazy import part\n return part.PID",
        "lazy/part.py": HEAVY["heavy.py"],
    }
    assert trials("import lazy", "report(importer=lazy.use())", packages)["importer"][1:].nunique() == 1


def test_each_run_has_its_own_random_state_unless_the_code_chose_a_seed(trials):
    package = """
        import random, numpy as np
        free = [random, random.Random(), np.random, np.random.default_rng(), np.random.RandomState()]
        seeded = [random.Random(1), np.random.default_rng(1), np.random.RandomState(1)]
    """
    body = (
        "report(**{f'{kind}{i}': g.random() for kind in ('free', 'seeded') for i, g in enumerate(getattr(dice, kind))})"
    )
    table = trials("import dice", body, {"dice.py": package})
    assert table.filter(like="free").nunique().tolist() == [3] * 5
    assert table.filter(like="seeded").nunique().tolist() == [1] * 3


@pytest.mark.parametrize(
    ("package", "why"),
    [
        ("import threading, time; threading.Thread(target=time.sleep, args=[99], daemon=True).start()", "a thread"),
        ("import socket; kept = socket.socketpair()", "socket"),
        ("kept = open(__file__)", "heavy.py open"),
    ],
)
def test_what_forks_cannot_share_makes_the_starts_cold(trials, caplog, package, why):
    table = trials("import heavy", "report(importer=heavy.PID)", {"heavy.py": f"{package}\n{HEAVY['heavy.py']}"})
    assert table["importer"].nunique() == 3
    [warning] = [record.getMessage() for record in caplog.records if "start cold" in record.getMessage()]
    assert why in warning


@pytest.mark.parametrize("kind", ["script", "function"])
def test_edited_source_counts_from_the_next_run(run, write, kind):
    class Edit(TunerCallback):
        def on_trial_complete(self, trial, result):
            write("code/settings.py", "LOSS = 22")

    write("code/settings.py", "LOSS = 1")
    script = write("code/train.py", f"from settings import LOSS\n{REPORT}\nreport(loss=LOSS)")
    write("code/model.py", "import settings\ndef train(config): return settings.LOSS")
    entry_point = script if kind == "script" else "model:train"
    table = run(entry_point=entry_point, cwd=script.parent, max_trials=2, callbacks=[Edit()]).trials()
    assert table["value"].tolist() == [1, 22]


def test_a_functions_module_is_loaded_once_unless_that_is_unsafe(run, write):
    for name, extra in (
        ("plain", ""),
        ("threaded", "threading.Thread(target=time.sleep, args=[99], daemon=True).start()"),
    ):
        module = write(
            f"code/{name}.py", f"import os, threading, time\n{extra}\nPID = os.getpid()\ntrain = lambda c: PID"
        )
        table = run(entry_point=f"{name}:train", cwd=module.parent, max_trials=3, directory=name).trials()
        assert table["value"].nunique() == (3 if extra else 1)


@pytest.mark.parametrize(
    "made", ["folder = kept.name", "folder = tempfile.mkdtemp(); atexit.register(os.rmdir, folder)"]
)
def test_one_runs_exit_does_not_clean_up_under_the_next(run, write, made):
    source = f"import atexit, os, tempfile\nkept = tempfile.TemporaryDirectory()\n{made}\n"
    module = write("code/model.py", source + "train = lambda config: len(os.listdir(folder))")
    assert set(run(entry_point="model:train", cwd=module.parent, max_trials=2).trials()["state"]) == {"completed"}


def test_a_script_cannot_tell_that_it_was_forked(run, write, tmp_path):
    script = write(
        "code/train.py",
        f"""
        import atexit, gzip, multiprocessing, os, signal, sys, threading, time

        def double(x):
            return 2 * x

        if __name__ == "__main__":
            sys.stdout.reconfigure(encoding="utf-8")
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(pool.map(double, [1]), __file__, __spec__, sys.argv[:2], sys.path[0], os.getcwd())
            print(signal.getsignal(signal.SIGCHLD), signal.getsignal(signal.SIGTERM), sys.stdin.read())
            unclosed = gzip.open({str(tmp_path / "model.gz")!r}, "wt")
            unclosed.write("weights")
            atexit.register(print, "at exit")
            threading.Thread(target=lambda: (time.sleep(0.1), print("thread"))).start()
            raise KeyError("lost")
        """,
    )
    seen = {}
    for warm in (True, False):
        reason = run(entry_point=script, warm=warm, directory=str(warm)).trials()["reason"][0]
        logs = [(tmp_path / f"{warm}/trials/0/std.{stream}").read_text() for stream in ("out", "err")]
        seen[warm] = reason.partition(";")[0], logs
        if warm:
            assert gzip.decompress((tmp_path / "model.gz").read_bytes()) == b"weights"
    assert seen[True] == seen[False]
    assert seen[True][0] == "it ended with an error: KeyError: 'lost'"


def test_runs_on_other_gpus_have_other_templates(trials):
    package = {"heavy.py": "import os; GPU = int(os.environ['CUDA_VISIBLE_DEVICES'])"}
    body = "report(seen=heavy.GPU, given=int(os.environ['CUDA_VISIBLE_DEVICES']))"
    table = trials("import os, heavy", body, package, workers=2, backend={"env": {"CUDA_VISIBLE_DEVICES": "3,5"}})
    assert table["seen"].tolist() == table["given"].tolist() and set(table["seen"]) == {3, 5}


def test_idle_templates_beyond_the_limit_are_ended(monkeypatch, write):
    monkeypatch.setattr(templates, "MAX_TEMPLATES", 2)
    pool = templates.Templates("MMT_RUN_TEST")
    plans = [Plan("script", str(write(f"{index}.py", "")), warm=True) for index in range(3)]
    made = [pool.for_plan(plan, print) for plan in plans]
    pool.prune()
    wait_for(lambda: not made[0].thread.is_alive())
    assert [pool.for_plan(plan, print) is template for plan, template in zip(plans, made, strict=True)] == [
        False,
        True,
        True,
    ]
    pool.close()
    assert survivors([template.processes.root for template in made]) == []
