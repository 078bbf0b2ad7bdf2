"""Which GPUs this process may hand out."""

import itertools
import logging
import shutil
import subprocess
from collections.abc import Mapping, Sequence

from mmt_scheduler.checks import require

logger = logging.getLogger(__name__)

VISIBLE_DEVICES = "CUDA_VISIBLE_DEVICES"
QUERY_SECONDS = 30


def permitted_devices(gpus: Sequence[int | str] | None, env: Mapping[str, str]) -> list[str] | None:
    """The devices under the names CUDA takes, or None if nothing says whether there are any."""
    aliases: dict[str, str] = {}
    visible: list[str] | None
    if VISIBLE_DEVICES in env:
        # CUDA stops reading at the first entry that is not a device, which is how -1 comes to mean none.
        entries = (entry.strip() for entry in env[VISIBLE_DEVICES].split(","))
        visible = list(dict.fromkeys(itertools.takewhile(_is_device, entries)))
        rule = f"it must be within {VISIBLE_DEVICES}={env[VISIBLE_DEVICES]!r}"
    else:
        aliases = _installed(env)
        visible = list(aliases.values()) or None
        rule = f"it must be within the devices that nvidia-smi lists, {visible}"
    if gpus is None:
        return visible

    is_list = isinstance(gpus, Sequence) and not isinstance(gpus, str | bytes)
    require(is_list and all(_is_device(str(gpu)) for gpu in gpus), "gpus", gpus, "it must list indices or UUIDs")
    chosen = [aliases.get(str(gpu), str(gpu)) for gpu in gpus]
    require(len(set(chosen)) == len(chosen), "gpus", gpus, "it must name each device once")
    require(visible is None or set(chosen) <= set(visible), "gpus", gpus, rule)
    return chosen


def _is_device(name: str) -> bool:
    return name.isdecimal() or (name.startswith(("GPU-", "MIG-")) and "," not in name)


def _installed(env: Mapping[str, str]) -> dict[str, str]:
    """Each device's index, by its UUID."""
    program = shutil.which("nvidia-smi", path=env.get("PATH"))
    if program is None:
        return {}
    command = [program, "--query-gpu=index,uuid", "--format=csv,noheader"]
    try:
        listing = subprocess.run(command, capture_output=True, text=True, check=True, timeout=QUERY_SECONDS).stdout
    except (OSError, subprocess.SubprocessError) as error:
        logger.warning("No GPUs are handed out, because nvidia-smi failed: %s", error)
        return {}
    rows = (line.partition(",") for line in listing.splitlines())
    return {uuid.strip(): index.strip() for index, _, uuid in rows if index.strip().isdecimal()}
