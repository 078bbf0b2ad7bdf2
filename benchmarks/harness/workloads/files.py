"""The files in the data folder."""

import pickle
from pathlib import Path
from typing import Any, NoReturn


def data_file(data: Path | None, name: str) -> Path:
    if data is None or not (data / name).is_file():
        given = None if data is None else str(data)
        raise ValueError(f"data={given!r} must contain {name}; docs/benchmarks-method.md says where to get it")
    return data / name


def read_plain_pickle(file: Path) -> Any:
    """Lists, dicts, numbers and text. Anything else could run code."""
    with file.open("rb") as stream:
        try:
            return _PlainUnpickler(stream).load()
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"file={str(file)!r} must be a pickle of plain data: {error}") from None


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"it names {module}.{name}")
