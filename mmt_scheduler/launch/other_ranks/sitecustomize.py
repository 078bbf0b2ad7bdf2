"""Keeps the output of ranks other than 0 apart, so that it is logged but not read for reports.

torchrun gives all ranks one stream, in which nothing tells them apart. So this folder is first on a run's PYTHONPATH,
and each interpreter imports this file as it starts. That may be any Python, and it cannot import our package.
"""

import os
import sys


def _divert() -> None:
    output = os.fstat(1)
    # A rank's own children are left alone if it captures what they print.
    if str((output.st_dev, output.st_ino)) == os.environ.get("MMT_OUTPUT"):
        pipe = os.open(os.environ["MMT_TRIAL"] + "/ranks", os.O_WRONLY)
        os.dup2(pipe, 1)
        os.dup2(pipe, 2)
        os.close(pipe)


def _import_the_one_that_this_hides() -> None:
    sys.path[:] = [entry for entry in sys.path if entry + "/sitecustomize.py" != __file__]
    ours = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ImportError:
        sys.modules[__name__] = ours


if os.environ.get("LOCAL_RANK", "0") != "0":
    _divert()
_import_the_one_that_this_hides()
