"""The files of the input channel that brings a job its code."""

import io
import zipfile
from pathlib import Path

from syne_tune import constants

from mmt_scheduler.backends.sagemaker.container import launcher, reporter
from mmt_scheduler.launch.shipping import Code, runtime_archive


def channel_files(code: Code) -> dict[str, bytes]:
    return {
        "launcher.py": Path(launcher.__file__).read_bytes(),
        "runtime.tar.gz": runtime_archive(),
        "code.tar.gz": code.archive,
        "stand-in.zip": _stand_in(),
    }


def _stand_in() -> bytes:
    """For an image without Syne Tune."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("syne_tune/__init__.py", "from syne_tune.report import Reporter\n")
        archive.writestr("syne_tune/report.py", Path(reporter.__file__).read_bytes())
        archive.writestr("syne_tune/constants.py", Path(constants.__file__).read_bytes())
    return buffer.getvalue()
