"""Starts one of our programs in an interpreter that need not have this package: `python boot.py MODULE ARGUMENT...`."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from pathlib import Path

PATH = str(Path(__file__).absolute())


def import_package(folder: Path) -> None:
    """Without putting its neighbours on the path, which may be another environment's packages."""
    if folder.name not in sys.modules:
        spec = importlib.util.spec_from_file_location(folder.name, folder / "__init__.py")
        assert spec is not None and spec.loader is not None
        sys.modules[folder.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[folder.name])


if __name__ == "__main__":
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != Path(PATH).resolve().parent]
    import_package(Path(PATH).parents[1])
    importlib.import_module(f"mmt_scheduler.launch.{sys.argv[1]}").main(*sys.argv[2:])
