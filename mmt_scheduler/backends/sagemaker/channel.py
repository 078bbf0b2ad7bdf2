"""The files of the input channel that brings a job its code."""

import io
import zipfile
from pathlib import Path

import syne_tune

from mmt_scheduler.launch.shipping import Code, runtime_archive

CONTAINER = Path(__file__).with_name("container")
# The parts of Syne Tune that training scripts import. Its own __init__ files would pull in pandas and the tuner.
HELPERS = ("checkpoint", "config_as_json", "parse_bool")
MODULES = ("constants", "config_space", "util", *(f"utils/{name}" for name in HELPERS))


def channel_files(code: Code) -> dict[str, bytes]:
    return {
        "launcher.py": b"from mmt_job.launcher import main\n\nmain()\n",
        **{f"mmt_job/{file.name}": file.read_bytes() for file in CONTAINER.glob("*.py")},
        "runtime.tar.gz": runtime_archive(),
        "code.tar.gz": code.archive,
        "stand-in.zip": _stand_in(),
    }


def _stand_in() -> bytes:
    """For an image without Syne Tune, whose Python may be too old for its annotations."""
    buffer, package = io.BytesIO(), Path(syne_tune.__file__).parent
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("syne_tune/__init__.py", "from syne_tune.report import Reporter\n")
        archive.writestr("syne_tune/report.py", (CONTAINER / "reporter.py").read_bytes())
        archive.writestr("syne_tune/utils/__init__.py", "".join(f"from .{name} import *\n" for name in HELPERS))
        for name in MODULES:
            source = b"from __future__ import annotations\n" + (package / f"{name}.py").read_bytes()
            archive.writestr(f"syne_tune/{name}.py", source)
    return buffer.getvalue()
