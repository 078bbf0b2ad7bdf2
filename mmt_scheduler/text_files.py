"""The one place that turns a user's file into text."""

import codecs
import unicodedata
import warnings
from pathlib import Path

MEGABYTE = 1_000_000

# UTF-32 goes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, a wide encoding shows in which of the first four bytes are zero.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_LINE_ENDS = {ord(char): repr(char)[1:-1] for char in "\n\u2028\u2029"}
_END_OF_FILE = "\x1a"  # which Windows' `copy` appends


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        if not path.is_file():
            cause = "it is not a regular file" if path.exists() else "there is no such file"
            raise ValueError(f"{path}: {cause}")
        check_size(path, path.stat().st_size, limit)
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: it cannot be read: {error.strerror}") from None


def check_size(origin: object, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{origin}: it holds more than {limit / MEGABYTE:g} MB, which is the limit")


def decode(content: bytes, origin: object, *, allow_legacy: bool = False) -> str:
    """Text with newlines as line ends and without byte-order marks.

    A legacy code page does not say which one it is. It is refused, or with `allow_legacy` read as Windows-1252 with
    a warning.
    """
    encoding = _declared_encoding(content)
    if encoding is None and b"\0" in content:
        raise ValueError(f"{origin}: it holds zero bytes, so it is not a text file")
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
        cause = f"{origin}, line {line}: byte {content[error.start]:#04x} is not {(encoding or 'utf-8').upper()}"
        if encoding is not None or not allow_legacy:
            raise ValueError(f"{cause}; save the file with the encoding UTF-8") from None
        warnings.warn(
            f"{cause}, so such bytes are read as Windows-1252; save the file as UTF-8 to be sure", stacklevel=2
        )
        # Byte by byte, for one stray letter must not garble the UTF-8 around it.
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix(_END_OF_FILE)


def printable(text: object) -> str:
    """Text in which no character can command a terminal. Line ends stay."""
    return "".join(
        repr(char)[1:-1] if char != "\n" and unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in str(text)
    )


def one_line(text: object) -> str:
    """The same for a place where a line end would let text pass for the next entry."""
    return printable(text).translate(_LINE_ENDS)


def _declared_encoding(content: bytes) -> str | None:
    marked = next((encoding for mark, encoding in _MARKS.items() if content.startswith(mark)), None)
    zeros: tuple[bool, ...] = tuple(byte == 0 for byte in content[:4])
    return marked or next((encoding for pattern, encoding in _ZERO_PATTERNS.items() if pattern == zeros), None)
