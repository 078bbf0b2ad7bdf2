"""Finding the table in a frame, a file or a directory."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd
from syne_tune.constants import ST_RESULTS_DATAFRAME_FILENAME

from mmt_scheduler.checks import refusal
from mmt_scheduler.history.delimited import read_delimited
from mmt_scheduler.history.runs import run_reports
from mmt_scheduler.history.sheet import Sheet, check_cells
from mmt_scheduler.history.tools import is_a_tools_header
from mmt_scheduler.history.vocabulary import Vocabulary, folded
from mmt_scheduler.journal.database import FILE_NAME as JOURNAL_NAME
from mmt_scheduler.text_files import MEGABYTE, check_size, decode, read_bytes

MAX_BYTES = 256 * MEGABYTE  # on disk, and again when unpacked
_SYNE_TUNE_RESULTS = (ST_RESULTS_DATAFRAME_FILENAME, "results.csv")
_TABLE_SUFFIXES = (".gz", ".zip", ".csv", ".tsv", ".txt", ".parquet", ".pq")
_SOURCES = "a DataFrame, a file, a run's directory, a cv_results_, a dict of 'source' and 'columns'"
_WORKBOOK = "it is a spreadsheet's workbook; save the sheet as CSV"
_PICKLE = "it is a pickle, and loading one can run any code; save the table as CSV"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"\x80\x04": _PICKLE,
    b"\x80\x05": _PICKLE,
    b"SQLite format": "it is a database; give a pool's directory, or an Optuna study's trials_dataframe()",
}


def read_sheet(source: object, argument: str, vocabulary: Vocabulary, named: Sequence[str]) -> Sheet:
    """`named` are headers that the user says the table has."""

    def is_known(header: str) -> bool:
        return vocabulary.recognises(header) or is_a_tools_header(header) or folded(header) in map(folded, named)

    if isinstance(source, Mapping) and "params" in source:  # scikit-learn's cv_results_
        source = pd.DataFrame(source)
    if isinstance(source, pd.DataFrame):
        return Sheet.from_frame(source, argument, study=argument)
    if not isinstance(source, str | os.PathLike) or source == "":
        raise refusal(argument, source, f"it must be {_SOURCES}, or a list of these")
    path = Path(source).expanduser()
    if not path.is_dir():
        return _read_file(path, is_known)
    if (path / JOURNAL_NAME).is_file():
        return Sheet.from_frame(run_reports(path, vocabulary.further), str(path), study=path.name)
    for name in _SYNE_TUNE_RESULTS:
        if (path / name).is_file():
            return _read_file(path / name, is_known)
    holds = f"it holds neither a pool's {JOURNAL_NAME} nor Syne Tune's {_SYNE_TUNE_RESULTS[0]}"
    raise ValueError(f"{path}: {holds}; for Ray Tune, save its get_dataframe() as CSV")


def _read_file(path: Path, is_known: Callable[[str], bool]) -> Sheet:
    content = _unpacked(read_bytes(path, MAX_BYTES), path)
    if content.startswith(b"PAR1") and b"\0" in content:
        return Sheet.from_frame(_read_parquet(content, path), str(path), _study_name(path))
    for signature, advice in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"{path}: {advice}")
    return read_delimited(decode(content, path, allow_legacy=True), str(path), _study_name(path), is_known)


def _study_name(path: Path) -> str:
    if path.name in _SYNE_TUNE_RESULTS:
        return path.resolve().parent.name
    while path.suffix.lower() in _TABLE_SUFFIXES:
        path = path.with_suffix("")
    return path.name


def _unpacked(content: bytes, path: Path) -> bytes:
    """The size that an archive declares can be wrong, so the limit is put on the reading itself."""
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as packed:
                content = packed.read(MAX_BYTES + 1)
        elif content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(_only_file(archive, path)) as member:
                content = member.read(MAX_BYTES + 1)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path}: it cannot be unpacked: {error}") from None
    check_size(f"{path}, unpacked", len(content), MAX_BYTES)
    return content


def _only_file(archive: zipfile.ZipFile, path: Path) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise ValueError(f"{path}: {_WORKBOOK}")
    if len(names) != 1:
        raise ValueError(f"{path}: it holds {len(names)} files, and must hold one")
    return names[0]


def _read_parquet(content: bytes, path: Path) -> pd.DataFrame:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError(f"{path}: reading Parquet needs pyarrow: pip install 'mmt-scheduler[parquet]'") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        layout = file.metadata
        unpacked = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        check_size(f"{path}, unpacked", unpacked, MAX_BYTES)
        check_cells(path, layout.num_rows * layout.num_columns)
        return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{path}: it is a damaged Parquet file: {error}") from None
