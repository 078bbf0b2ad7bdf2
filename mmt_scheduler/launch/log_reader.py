"""Reading a trial's log while it grows, as text that cannot command a terminal."""

import codecs
import re
from pathlib import Path

CHUNK_BYTES = 1 << 20
_ESCAPE_SEQUENCE = re.compile(r"\x1b(\[[0-9;?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(\x07|\x1b\\))")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class LogReader:
    def __init__(self, path: Path, offset: int = 0) -> None:
        self._path, self.offset = path, offset
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")

    @property
    def offset_of_next(self) -> int:
        """Where another reader should begin: before a character that is not whole yet."""
        return self.offset - len(self._decoder.getstate()[0])

    def read(self) -> str:
        """The next piece, or nothing for now. A log that has been cut to its limit is read on from its new end."""
        try:
            with self._path.open("rb") as file:
                self.offset = min(self.offset, file.seek(0, 2))
                file.seek(self.offset)
                data = file.read(CHUNK_BYTES)
        except FileNotFoundError:
            return ""
        self.offset += len(data)
        return as_text(self._decoder.decode(data))


def as_text(output: str) -> str:
    """Without colours. Tabs and a progress bar's carriage returns stay."""
    return _CONTROL.sub(lambda control: repr(control[0])[1:-1], _ESCAPE_SEQUENCE.sub("", output))
