"""What a trial sees of the machine, as options for bubblewrap."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mmt_scheduler.launch import boot, channel
from mmt_scheduler.launch.plan import Plan

CHECKPOINTS, STEPS, RUN, TEMPORARY = "/trial/checkpoints", "/trial/steps", "/trial/run", "/tmp"
SYSTEM = ("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/etc", "/opt", "/sys", "/nix/store")
GPU_DEVICES = ("nvidia*", "dri", "kfd", "dxg", "infiniband")
NOBODY = "65534"


def program() -> str:
    return shutil.which("bwrap") or "bwrap"


@contextmanager
def options(plan: Plan, python: str, env: Mapping[str, str], mounts: Mapping[str, Path]) -> Iterator[int]:
    """A descriptor to read them from, since a command line is public. `mounts` are the writable folders."""
    assert plan.sandbox is not None
    words = ["--unshare-user", "--unshare-pid", "--unshare-ipc", "--die-with-parent", "--cap-drop", "ALL"]
    if os.getuid() == 0:  # Root without its capabilities could not make the namespaces of a warm start.
        words += ["--uid", NOBODY, "--gid", NOBODY]
    words += ["--proc", "/proc", "--dev", "/dev"]
    for device in (device for pattern in GPU_DEVICES for device in Path("/dev").glob(pattern)):
        words += ["--dev-bind", str(device), str(device)]
    for place in (TEMPORARY, CHECKPOINTS, STEPS, RUN):
        words += ["--bind", str(mounts[place]), place] if mounts else ["--tmpfs", place]
    views = _views(plan, python)
    for inside, source in views:
        words += ["--tmpfs", str(inside)] if source is None else ["--ro-bind", str(source), str(inside)]
    for inside in [*(inside for inside, source in views if source is None), Path("/")]:
        words += ["--remount-ro", str(inside)]
    words += ["--chdir", plan.cwd or TEMPORARY]
    for name, value in {"HOME": TEMPORARY, **env}.items():
        words += ["--setenv", name, value]
    if any("\0" in word for word in words):  # It would begin another option.
        raise ValueError("embedded null byte")
    with tempfile.TemporaryFile() as file:
        file.write("\0".join(words).encode("utf-8", "surrogateescape") + b"\0")
        file.seek(0)
        yield file.fileno()


def visible_in_temporary(plan: Plan, python: str) -> list[str]:
    """The topmost of the read-only paths that a run's own /tmp would cover."""
    paths = [inside for inside, _ in _views(plan, python) if Path(TEMPORARY) in inside.parents]
    return [str(path) for path in paths if not any(other in path.parents for other in paths)]


def detached_mounts(folders: list[Path]) -> list[int]:
    """Descriptors that a run forked inside a sandbox can attach there, and that lead nowhere else."""
    ours, theirs = channel.pair()
    with ours:
        with theirs:
            command = [sys.executable, "-S", boot.PATH, "training.namespaces", str(theirs.fileno()), *map(str, folders)]
            subprocess.run(command, pass_fds=[theirs.fileno()], stderr=subprocess.DEVNULL, check=False)
        descriptors = channel.receive(ours).descriptors
    if len(descriptors) != len(folders):
        raise OSError("this kernel cannot hand a folder to a running sandbox")
    return descriptors


def _views(plan: Plan, python: str) -> list[tuple[Path, Path | None]]:
    """Each path inside with its source, or None where it is hidden. Parents come first."""
    assert plan.sandbox is not None
    package, names = Path(boot.PATH).parents[1], Path("/etc/resolv.conf").resolve()
    wanted = [*map(Path, (*SYSTEM, *plan.sandbox["readable"])), *_installation(python), package, names]
    views: dict[Path, Path | None] = {}
    for path in filter(Path.exists, wanted):
        views.update(dict.fromkeys((Path(os.path.normpath(path)), path.resolve()), path.resolve()))
    for inside, source in list(views.items()):
        for hidden in (Path(path).resolve() for path in plan.sandbox["hidden"]):
            if source is not None and source in (hidden, *hidden.parents):
                views[inside / hidden.relative_to(source)] = None
    needed: dict[Path, Path | None] = {}
    for inside in sorted(views, key=lambda path: len(path.parts)):
        above = next((needed[parent] for parent in inside.parents if parent in needed), None)
        if (above is None) != (views[inside] is None):  # or its parent shows it, or hides it, already
            needed[inside] = views[inside]
    return list(needed.items())


def _installation(python: str) -> Iterator[Path]:
    """The folders of an interpreter, found without running it."""
    path = Path(shutil.which(python) or python).absolute()
    if (path.parents[1] / "pyvenv.cfg").exists():
        yield path.parents[1]
    with suppress(OSError):
        for _ in range(10):
            # The prefix itself may be a home folder, with more in it than Python.
            yield from (path.parent, path.parents[1] / "lib", path.parents[1] / "lib64")
            path = path.parent / os.readlink(path)
