"""A journal that is lost, damaged, copied, unwritable, on a network or on a full disk."""

import multiprocessing
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import textwrap
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from syne_tune.tuner_callback import TunerCallback
from typer.testing import CliRunner

from mmt_scheduler import MultiTenantScheduler, PoolTuner
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.cli.app import app
from mmt_scheduler.journal import JournalError, read_events, read_state
from mmt_scheduler.pool import tables
from mmt_scheduler.runtime.remote import send
from mmt_scheduler.schedulers.adapter import engine_of
from tests.toys import curve_of, keep_up, tenant


def mmt(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def train(config, trial):
    owner = trial.checkpoint_dir / "owner"
    assert not owner.exists() or owner.read_text() == str(config), "another configuration's checkpoint"
    for epoch in range(trial.resume_from + 1, 10):
        owner.write_text(str(config))
        trial.report(epoch=epoch, loss=config["x"] + 1 / epoch)


def run(directory, max_trials, *callbacks, seed=0):
    closure = lambda config, trial: train(config, trial)  # noqa: E731
    scheduler = MultiTenantScheduler(
        [tenant(entry_point=closure, max_trials=max_trials, searcher="random")], random_seed=seed
    )
    PoolTuner(
        LocalBackend(scheduler.tenants), scheduler, directory=directory, callbacks=callbacks, sleep_time=0.01
    ).run()
    return scheduler


def simulate(directory, seconds=300):
    scheduler = MultiTenantScheduler([tenant(searcher="random", rule="halving")], random_seed=0)
    keep_up(scheduler, curve_of(), seconds=seconds, directory=directory)
    return scheduler


def rows(directory):
    with closing(sqlite3.connect(directory / "journal.sqlite")) as connection:
        return connection.execute("SELECT * FROM events").fetchall()


def execute(journal, statement):
    with closing(sqlite3.connect(journal, isolation_level=None)) as connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    "lose", [Path.unlink, lambda path: path.write_bytes(b""), lambda path: execute(path, "DELETE FROM events")]
)
def test_a_lost_journal_is_noticed_every_time(tmp_path, lose):
    simulate(tmp_path, 5)
    (tmp_path / "trials/0").mkdir(parents=True)
    lose(tmp_path / "journal.sqlite")
    for _ in range(2):
        with pytest.raises(JournalError, match=r"missing or empty.*backup.*move trials/ away"):
            simulate(tmp_path)


def overwrite(path, place):
    with path.open("r+b") as file:
        file.seek(place)
        file.write(b"\xff" * 4096)


@pytest.mark.parametrize(
    ("damage", "least"),
    [
        (lambda path: os.truncate(path, path.stat().st_size * 3 // 4), 0.5),
        (lambda path: overwrite(path, path.stat().st_size // 8192 * 4096), 0.3),
        (lambda path: overwrite(path, 0), 1),
        (lambda path: execute(path, "UPDATE events SET data = '{' WHERE number = 400"), 0.3),
        (lambda path: execute(path, "DELETE FROM events WHERE number = 400"), 0.3),
    ],
    ids=["cut short", "a page", "the header", "an event", "a gap"],
)
def test_a_damaged_journal_is_salvaged_up_to_the_damage(tmp_path, damage, least):
    simulate(tmp_path)
    whole = rows(tmp_path)
    assert "sound" in mmt("salvage", tmp_path).stdout
    damage(tmp_path / "journal.sqlite")
    broken = (tmp_path / "journal.sqlite").read_bytes()
    assert "mmt salvage" in mmt("status", tmp_path).stderr

    assert "Rescued" in mmt("salvage", tmp_path).stdout
    rescued = rows(tmp_path)
    assert rescued == whole[: len(rescued)] and len(rescued) >= least * len(whole)
    assert (tmp_path / "journal.damaged-1.sqlite").read_bytes() == broken
    assert len(simulate(tmp_path, 20).trials()) > 20


@pytest.mark.slow
def test_a_running_pool_is_backed_up_and_an_older_journal_takes_no_other_trials_checkpoints(tmp_path):
    class BackUp(TunerCallback):
        def on_start_trial(self, trial):
            if trial.trial_id == 2:
                assert mmt("backup", tmp_path / "run", tmp_path / "copy").exit_code == 0

    run(tmp_path / "run", 5, BackUp())
    assert len(read_state(tmp_path / "copy").owners) == 3
    assert "new or empty" in mmt("backup", tmp_path / "run", tmp_path / "copy").stderr
    shutil.copy(tmp_path / "copy/journal.sqlite", tmp_path / "run")
    for directory in ("copy", "run"):
        trials = run(tmp_path / directory, 5, seed=1).trials()
        assert len(trials) == 5 and "failed" not in set(trials["state"])
    assert sorted(path.name for path in tmp_path.glob("run/trials/unknown-*/*")) == ["3", "4"]


@pytest.mark.parametrize("was_killed", [False, True])
def test_a_run_opens_in_a_folder_that_cannot_be_written(tmp_path, was_killed):
    def read_as_nobody():
        os.chdir(tmp_path / "copy")
        if os.geteuid() == 0:
            os.chroot(tmp_path)  # The test's own folders above are closed to others.
            os.setuid(65534)
        tempfile.tempdir = str(Path("../tmp").resolve())
        os._exit(len(read_state(".").studies))

    scheduler = MultiTenantScheduler([tenant("a"), tenant("b")], journal=tmp_path / "run")
    if not was_killed:
        scheduler.close()
    shutil.copytree(tmp_path / "run", tmp_path / "copy", ignore=shutil.ignore_patterns("*-shm"))
    scheduler.close()
    (tmp_path / "tmp").mkdir()
    for path, mode in ((tmp_path, 0o755), (tmp_path / "tmp", 0o777), (tmp_path / "copy", 0o555)):
        path.chmod(mode)
    reader = multiprocessing.get_context("fork").Process(target=read_as_nobody)
    reader.start()
    reader.join()
    assert reader.exitcode == 2


def test_a_change_needs_nothing_that_sqlite_3_34_lacks(tmp_path, monkeypatch):
    def tracing(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(statements.append)
        return connection

    statements = []
    monkeypatch.setattr(sqlite3, "connect", tracing)
    simulate(tmp_path, 5)
    send(tmp_path, "cancel_tenant", name="a")
    assert statements and not [text for text in statements if "RETURNING" in text or "STRICT" in text]
    assert read_state(tmp_path).studies["a"].state == "cancelled"


def test_on_nfs_there_is_no_write_ahead_log_and_without_locks_no_journal(tmp_path, monkeypatch):
    def mount(options):
        mounts = [("/", "ext4", "rw"), (str(tmp_path), "nfs4", options)]
        partitions = [SimpleNamespace(mountpoint=place, fstype=kind, opts=opts) for place, kind, opts in mounts]
        monkeypatch.setattr(psutil, "disk_partitions", lambda **_: partitions)

    before = len(simulate(tmp_path, 5).trials())  # It has been moved here from a local disk.
    mount("rw,hard,local_lock=none")
    scheduler = MultiTenantScheduler(journal=tmp_path)
    scheduler.pause_tenant("a")
    assert not list(tmp_path.glob("*-wal")) and len(scheduler.trials()) == before
    assert read_state(tmp_path).studies["a"].state == "paused"
    scheduler.close()
    mount("rw,nolock")
    with pytest.raises(JournalError, match=r"nfs4, mounted with nolock.*local disk"):
        MultiTenantScheduler(journal=tmp_path)


def test_while_the_journal_cannot_grow_nothing_starts_and_nothing_is_lost(tmp_path):
    class Quota(TunerCallback):
        loops = 0

        def on_tuning_start(self, tuner):
            self.engine, self.backend = engine_of(tuner.scheduler), tuner.trial_backend
            self.engine.journal.connection.execute("PRAGMA max_page_count = 1")  # as many as it has

        def on_loop_end(self):
            if self.engine.journal.is_behind:
                self.loops += 1
                assert len(self.backend.trial_ids) <= len(read_state(tmp_path).owners)
                if self.loops == 20:
                    self.engine.journal.connection.execute("PRAGMA max_page_count = 1000000")

    quota = Quota()
    scheduler = run(tmp_path, 12, quota)
    assert quota.loops == 20 and tables.trials(read_state(tmp_path)).equals(scheduler.trials())
    assert [event.reason[:16] for event in read_events(tmp_path) if type(event).__name__ == "PoolHeld"] == [
        "the disk is full",
        "",
    ]


ON_A_SMALL_DISK = """
    import contextlib, os, pathlib, shutil
    from syne_tune.config_space import uniform
    from syne_tune.tuner_callback import TunerCallback
    from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant
    from mmt_scheduler.backends import LocalBackend

    def fill(config):
        os.write(2, bytes(6_000_000))
        return 1

    def pool(callback):
        tenants = [Tenant("chatty", {"x": uniform(0, 1)}, metric="loss", entry_point=fill, max_trials=2),
                   Tenant("good", {"x": uniform(0, 1)}, metric="loss", entry_point=lambda c: c["x"], max_trials=30)]
        callback.scheduler = MultiTenantScheduler(tenants, policy="round_robin")
        callback.tuner = PoolTuner(LocalBackend(callback.scheduler.tenants), callback.scheduler,
                                   directory="disk/run", callbacks=[callback], sleep_time=0.01)
        callback.tuner.run()
        return callback.scheduler

    class WhenHeld(TunerCallback):
        def __init__(self, action):
            self.action = action

        def on_loop_end(self):
            status = self.scheduler.summary()
            if "disk is full" in status["reason"][1] and not status["running"].sum():
                assert "'chatty' takes the most" in status["reason"][1]
                self.action(self)

    pool(WhenHeld(lambda callback: callback.tuner.stop()))
    with contextlib.suppress(OSError), open("disk/rest", "wb", buffering=0) as rest:
        rest.write(bytes(10_000_000))
    assert shutil.disk_usage("disk").free == 0
    clear = lambda _: [path.write_bytes(b"") for path in pathlib.Path("disk").glob("run/trials/*/std.err")]
    assert pool(WhenHeld(clear)).trials()["state"].tolist() == ["completed"] * 32
"""


def test_on_a_full_disk_the_pool_names_the_cause_holds_starts_again_and_goes_on(tmp_path):
    (tmp_path / "disk").mkdir()
    mounted = ["unshare", "-Urm", "sh", "-c", 'mount -t tmpfs -o size=10m tmpfs disk && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], cwd=tmp_path).returncode:
        pytest.skip("it needs a mount of its own")
    command = [*mounted, sys.executable, "-c", textwrap.dedent(ON_A_SMALL_DISK)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
