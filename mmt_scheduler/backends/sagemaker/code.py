"""A script's directory, packed with the launcher as the files of an input channel."""

import hashlib
import io
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from syne_tune import constants

from mmt_scheduler.backends.sagemaker.container import launcher, reporter
from mmt_scheduler.checks import require
from mmt_scheduler.journal.database import FILE_NAME as JOURNAL

MOST_BYTES = 100_000_000


class Code:
    def __init__(self, script: Path, results: Path) -> None:
        self._directory = script.parent
        self._files = {file: file.stat() for file in sorted({script, *_source_files(script.parent, results)})}
        size = sum(stat.st_size for stat in self._files.values())
        rule = f"its directory is uploaded, and must hold at most {MOST_BYTES // 10**6} MB; data belongs in a channel"
        require(size <= MOST_BYTES, "entry_point", str(script), rule)

    @property
    def version(self) -> str:
        """Changes when a file does, so a mended script is uploaded again."""
        listing = [(str(file), stat.st_size, stat.st_mtime_ns) for file, stat in self._files.items()]
        return hashlib.sha256(ascii(listing).encode()).hexdigest()[:16]

    def packed(self) -> dict[str, bytes]:
        source = {}
        for file in self._files:
            with suppress(FileNotFoundError):
                source[file.relative_to(self._directory).as_posix()] = file.read_bytes()
        stand_in = {
            "syne_tune/__init__.py": b"from syne_tune.report import Reporter\n",
            "syne_tune/report.py": Path(reporter.__file__).read_bytes(),
            "syne_tune/constants.py": Path(constants.__file__).read_bytes(),
        }
        archives = {"source.zip": _zipped(source), "stand-in.zip": _zipped(stand_in)}
        return {"launcher.py": Path(launcher.__file__).read_bytes(), **archives}


def _source_files(directory: Path, results: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(directory):
        folders[:] = [name for name in folders if _holds_source(Path(parent, name), results)]
        files = (Path(parent, name) for name in names if not name.startswith((".", JOURNAL)))
        yield from filter(Path.is_file, files)


def _holds_source(folder: Path, results: Path) -> bool:
    is_generated = folder == results or any((folder / sign).exists() for sign in ("pyvenv.cfg", JOURNAL))
    return not (is_generated or folder.name.startswith((".", "__pycache__")))


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
