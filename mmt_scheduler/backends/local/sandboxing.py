"""Whether this machine can give trials a sandbox, and what each sees in it."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.program import Program
from mmt_scheduler.launch.shipping import JOURNAL
from mmt_scheduler.launch.supervisor import starting


def check_available() -> None:
    require(sys.platform == "linux", "sandbox", True, "it needs Linux")
    require(shutil.which("bwrap") is not None, "sandbox", True, "it needs bwrap, from the package bubblewrap")
    plan = Plan("command", inherited_env={}, sandbox={"readable": [], "hidden": []})
    probe = starting.start([sys.executable, "-S", "-c", ""], plan, {}, {}, mounts={}, stderr=subprocess.PIPE)
    complaint = probe.communicate()[1].decode(errors="replace").strip()
    if probe.returncode:
        raise refusal("sandbox", True, f"bubblewrap does not work here, where it needs user namespaces: {complaint}")


def checked_data(data: Any) -> list[str]:
    is_list = isinstance(data, list | tuple) and all(isinstance(path, str | os.PathLike) for path in data)
    require(is_list, "data", data, "it must be a list of paths")
    for path in data:
        require(Path(path).exists(), "data", os.fspath(path), "there is no such file or folder")
    return [str(Path(path).absolute()) for path in data]


def view_of(program: Program, data: Sequence[str], trials: Path) -> dict[str, list[str]]:
    """The pool's directory is hidden wherever it lies, and so are other pools' beside it."""
    pool = trials.parent if trials.name == "trials" else trials
    hidden = [pool, *sorted(journal.parent for journal in pool.parent.glob(f"*/{JOURNAL}"))]
    code = [Path(folder).absolute() for folder in (program.folder, program.cwd) if folder is not None]
    for folder in code:
        is_wide = pool.resolve() == folder.resolve() or Path.home().resolve().is_relative_to(folder.resolve())
        rule = "in a sandbox, code needs a folder of its own, which is not the pool's directory or a home folder"
        require(not is_wide, "cwd" if program.cwd else "entry_point", str(folder), rule)
    return {"readable": [*map(str, code), *data], "hidden": list(dict.fromkeys(map(str, hidden)))}
