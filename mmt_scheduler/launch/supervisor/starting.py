"""A plan's process, started cold."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from mmt_scheduler.launch import boot
from mmt_scheduler.launch.plan import Plan
from mmt_scheduler.launch.supervisor import sandbox

OTHER_RANKS = str(Path(boot.PATH).with_name("other_ranks"))
FIRST_TO_BE_KILLED = 500  # When memory runs out, the kernel should take a trial and not the controller.


def command_of(plan: Plan) -> list[str]:
    if plan.kind == "function":
        return [interpreter(plan), boot.PATH, "training.entry"]
    return [interpreter(plan), plan.target, *plan.arguments] if plan.kind == "script" else plan.arguments


def interpreter(plan: Plan) -> str:
    return plan.python or sys.executable


def environment(plan: Plan) -> dict[str, str]:
    env = {**(os.environ if plan.inherited_env is None else plan.inherited_env), **plan.env}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, [OTHER_RANKS, env.get("PYTHONPATH"), *plan.fallback_path]))
    return env


def start(
    command: Sequence[str],
    plan: Plan,
    env: Mapping[str, str],
    marker: Mapping[str, str],
    *,
    mounts: Mapping[str, Path],
    keep: Sequence[int] = (),
    **streams: Any,
) -> subprocess.Popen[bytes]:
    """In a session of its own, and in the sandbox if the plan has one. The calling thread must outlive it."""
    with ExitStack() as stack:
        env, cwd = {**environment(plan), **env}, plan.cwd
        if plan.sandbox is not None:
            # The tenant's variables must not reach bubblewrap itself, which is not inside yet.
            options = stack.enter_context(sandbox.options(plan, interpreter(plan), env, mounts))
            command, env, cwd = [sandbox.program(), "--args", str(options), "--", *command], {}, None
            keep = [*keep, options]
        process = subprocess.Popen(
            [as_bytes(word) for word in command],
            env={as_bytes(name): as_bytes(value) for name, value in {**env, **marker}.items()},
            cwd=None if cwd is None else as_bytes(cwd),
            stdin=subprocess.DEVNULL,
            pass_fds=keep,
            start_new_session=True,
            **streams,
        )
    with suppress(OSError):
        Path(f"/proc/{process.pid}/oom_score_adj").write_text(str(FIRST_TO_BE_KILLED))
    return process


def as_bytes(text: str) -> bytes:
    """In the locale's encoding or, if that has no such letters, in UTF-8."""
    try:
        return os.fsencode(text)
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape")
