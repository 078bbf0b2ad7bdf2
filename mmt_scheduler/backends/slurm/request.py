"""What a tenant asks of Slurm, and the batch script that asks for it."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from mmt_scheduler.backends.local.machine import GIGABYTE
from mmt_scheduler.checks import check_choice, check_number, check_text, require
from mmt_scheduler.pool.tenant import Tenant

# sbatch splits a directive at spaces, and takes quotes, backslashes and # for its own.
_WORD = r"[^\s\"'\\#\x00-\x1f\x7f]{1,1000}"
_NAME = r"[\w.+@:/,-]{1,200}", "it must be a name, without spaces or quotes"
_RULES = {
    "partition": _NAME,
    "account": _NAME,
    "qos": _NAME,
    "gpu_type": _NAME,
    "constraint": (r"[\w.+:=*&|,()\[\]-]{1,1000}", "it must be features of nodes, such as 'a100|h100'"),
    "time": (r"(\d{1,4}-)?\d{1,6}(:\d\d?){0,2}", "it must be minutes, 'HH:MM:SS' or 'DAYS-HH:MM:SS'"),
}
# These would break the one job on one node that the backend follows.
_OURS = (
    *("job-name", "output", "error", "chdir", "nodes", "ntasks", "array", "requeue"),
    *("wait", "wrap", "clusters", "test-only", "quiet"),
)


@dataclass(frozen=True)
class Options:
    """The backend's defaults, and the keys of ``Tenant.backend_options``."""

    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    time: str | int | None = None
    constraint: str | None = None
    gpu_type: str | None = None

    def overlaid(self, changes: Mapping[str, Any], prefix: str = "") -> "Options":
        for name, value in changes.items():
            check_choice("backend_options", name, _RULES)
            pattern, rule = _RULES[name]
            is_valid = type(value) in (str, int) and re.fullmatch(pattern, str(value), re.ASCII)
            require(value is None or bool(is_valid), prefix + name, value, rule)
        return replace(self, **changes)


class Request(NamedTuple):
    """One node's worth. Without `megabytes` a job gets the cluster's default."""

    options: Options
    cpus: int = 1
    gpus: int = 0
    megabytes: int = 0

    @classmethod
    def of(cls, tenant: Tenant | None, defaults: Options) -> "Request":
        if tenant is None:
            return cls(defaults)
        options = defaults.overlaid(tenant.backend_options or {}, "backend_options.")
        megabytes = math.ceil((tenant.memory or 0) * GIGABYTE / 2**20)
        return cls(options, math.ceil(tenant.cpus or 1), tenant.gpus or 0, megabytes)

    def covers(self, other: "Request") -> bool:
        """GPUs are not held for runs that need none, and the default memory may be more than any that is named."""
        pairs = ((self.gpus, other.gpus), (self.megabytes, other.megabytes))
        is_enough = all(held >= wanted and bool(held) == bool(wanted) for held, wanted in pairs)
        return self.options == other.options and self.cpus >= other.cpus and is_enough

    def flags(self) -> list[str]:
        values = {**vars(self.options), "cpus-per-task": self.cpus, "mem": self.megabytes and f"{self.megabytes}M"}
        kind = values.pop("gpu_type")
        values["gres"] = self.gpus and ":".join(filter(None, ["gpu", kind, str(self.gpus)]))
        return [f"--{name}={value}" for name, value in values.items() if value or (name, value) == ("time", 0)]


@dataclass(frozen=True)
class BatchScript:
    """Only `setup`, which no tenant can set, is shell. Trials' values never get here: they go by mail."""

    python: str
    setup: Sequence[str]
    sbatch: Sequence[str]
    orphan_seconds: float

    def __post_init__(self) -> None:
        check_text("python", self.python)
        check_number("orphan_seconds", self.orphan_seconds, at_least=5)
        for name, lines in (("setup", self.setup), ("sbatch", self.sbatch)):
            is_list = isinstance(lines, list | tuple) and all(isinstance(one, str) and "\0" not in one for one in lines)
            require(is_list, name, lines, "it must be a list of strings")
        for flag in self.sbatch:
            match = re.fullmatch(rf"--([a-z][a-z-]+)(={_WORD})?", flag)
            require(bool(match), "sbatch", flag, "it must be like '--reservation=ours', without spaces or quotes")
            require(match is not None and match[1] not in _OURS, "sbatch", flag, "the backend decides that itself")

    def flags(self, name: str, request: Request) -> list[str]:
        # Without --ntasks there is no SLURM_NTASKS, from which Lightning would conclude that srun starts its ranks.
        ours = [f"--job-name={name}", f"--output={name}.log", "--nodes=1", "--no-requeue"]
        return [*ours, *self.sbatch, *request.flags()]

    def text(self, mailbox: Path, request: Request, boot: Path) -> str:
        directives = [f"#SBATCH {flag}" for flag in self.flags(mailbox.name, request)]
        agent = [self.python, str(boot), "supervisor.agent", str(mailbox), f"{self.orphan_seconds:g}"]
        return "\n".join(["#!/bin/bash", *directives, "set -e", *self.setup, f"exec {shlex.join(agent)}", ""])
