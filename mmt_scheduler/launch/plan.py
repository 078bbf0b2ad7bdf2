"""All that a worker is told about one run. It travels as JSON."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

# These stand in a plan's arguments for what only the worker knows. No real argument can hold a zero byte.
PYTHON, CHECKPOINT_DIR, CONFIG_FILE = "\0python\0", "\0checkpoint_dir\0", "\0config_file\0"
RUN_FOLDER = "MMT_TRIAL"  # the variable that leads a run to its plan, and to its supervisor's socket
PLAN_FILE, SOCKET_FILE, RANKS_PIPE = "plan.json", "socket", "ranks"
OUTPUT = "MMT_OUTPUT"  # the variable with the device and inode of a run's standard output
DEFAULT_METRIC = "value"
LOG_BYTES = 20_000_000
FINISH_SECONDS = 30.0


@dataclass
class Plan:
    kind: str  # "script", "function" or "command"
    target: str = ""  # a script's path, a function's "module:name", or the path of its pickle
    arguments: list[str] = field(default_factory=list)
    config: str = ""  # a function's, as a pickle in base 64
    config_json: str | None = None
    python: str | None = None
    cwd: str | None = None
    env: dict[str, str] = field(default_factory=dict)
    inherited_env: dict[str, str] | None = None  # by default the supervisor's own
    fallback_path: list[str] = field(default_factory=list)  # for the end of PYTHONPATH
    import_path: list[str] = field(default_factory=list)  # the first entry holds the tenant's own modules
    cloudpickle: str | None = None  # that package's folder, if the target is a pickle
    modules: list[str] = field(default_factory=list)  # those that the pickle names
    warm: bool = False
    report_pattern: str | None = None

    trial_id: int = 0
    tenant: str = ""
    metric: str | None = None
    sign: int = 1  # turns the metric into a loss
    resource_attr: str | None = None
    reached: float | None = None  # how far the controller has heard the trial get
    end: float | None = None  # where the run is to end by itself
    rungs: list[float] | None = field(default_factory=list)  # where a report waits for its verdict; None for everywhere

    checkpoint_dir: str = ""
    makes_checkpoint_dir: bool = True
    steps_dir: str = ""
    config_file: str | None = None  # one that exists already

    grace_seconds: float = 2.0
    finish_seconds: float = FINISH_SECONDS
    log_bytes: int = LOG_BYTES
    checkpoint_bytes: int | None = None
    memory_bytes: float | None = None
    sandbox: dict[str, list[str]] | None = None  # the folders that are "readable", and those "hidden" within them

    def below(self, root: str) -> Plan:
        """For shipped code, whose paths are relative to where it is unpacked."""
        has_file = self.kind == "script" or self.cloudpickle is not None
        return replace(
            self,
            target=f"{root}/{self.target}" if has_file else self.target,
            cwd=f"{root}/{self.cwd}",
            import_path=[f"{root}/{entry}" for entry in self.import_path],
            cloudpickle=self.cloudpickle and f"{root}/{self.cloudpickle}",
        )

    def step_of(self, report: dict[str, Any], previous: float) -> float | None:
        """The resource level of a report that holds a result. Without a `resource_attr`, results are counted."""
        if self.metric is not None and report.get(self.metric) is None:
            return None
        step = previous + 1 if self.resource_attr is None else number(report.get(self.resource_attr))
        return step if math.isfinite(step) else None

    def is_end(self, step: float) -> bool:
        return self.end is not None and step >= self.end

    def is_past_end(self, step: float, previous: float) -> bool:
        return self.is_end(previous) and step > previous


def number(value: Any) -> float:
    """NaN for whatever is not a number."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
