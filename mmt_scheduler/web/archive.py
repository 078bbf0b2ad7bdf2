"""Folders as tar streams, in bounded memory. Neither end trusts the other, or follows a link out of the folder."""

import errno
import gzip
import hashlib
import io
import itertools
import math
import os
import stat
import tarfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from mmt_scheduler.checks import refusal, require
from mmt_scheduler.launch.supervisor.limits import in_words

CHUNK_BYTES = 1 << 20
MAX_DEPTH = 64
MAX_HEADER_BYTES = 16_000  # tarfile holds an entry's extended headers in memory, and recurses over them
_GZIP = b"\x1f\x8b"
_LEAVES = "it is a link that leads out of the folder"


class TooLarge(ValueError):
    pass


class Limits(NamedTuple):
    size: float = math.inf
    entries: float = math.inf

    def check(self, size: int, entries: int) -> None:
        if size > self.size:
            raise TooLarge(f"The folder holds over {in_words(self.size)}, which is the pool's upload_limit")
        if entries > self.entries:
            raise TooLarge(f"The folder holds over {self.entries:,} files and folders, which is the limit")


def packed(folder: Path, names: Iterable[str]) -> Iterator[bytes]:
    """Of the files, folders and links with these names. They may be swapped for others meanwhile."""
    for name in names:
        *parents, last = name.split("/")
        with _opened(folder, parents) as parent:
            yield from _entry(name, last, parent)
    yield bytes(2 * tarfile.BLOCKSIZE)


def compressed(chunks: Iterable[bytes]) -> Iterator[bytes]:
    compressor = zlib.compressobj(1, wbits=31)
    yield from filter(None, map(compressor.compress, chunks))
    yield compressor.flush()


def unpack(chunks: Iterable[bytes], folder: Path, limits: Limits) -> dict[str, str]:
    """Into an empty folder, which the caller removes after an error. Returns a hash of each file and link, by name."""
    try:
        return _unpack(_Source(chunks), folder.resolve(), limits)
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile, RecursionError) as error:
        raise ValueError(f"The archive is not a whole tar file, plain or with gzip: {error}") from None


def stays_within(folder: Path, name: str, target: str) -> bool:
    """Whether a link does, wherever the folder is moved."""
    climbs_out = os.path.normpath(PurePosixPath(name).parent / target).partition("/")[0] in ("..", "")
    return not climbs_out and Path(os.path.realpath(folder / name)).is_relative_to(os.path.realpath(folder))


@contextmanager
def _opened(folder: Path, parts: list[str]) -> Iterator[int]:
    with ExitStack() as stack:
        descriptor = None
        for part in (str(folder), *parts):
            descriptor = os.open(part, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=descriptor)
            stack.callback(os.close, descriptor)
        assert descriptor is not None
        yield descriptor


def _entry(name: str, last: str, parent: int) -> Iterator[bytes]:
    entry, status = tarfile.TarInfo(name), os.lstat(last, dir_fd=parent)
    entry.mode, entry.mtime = _mode(status.st_mode), int(status.st_mtime)
    if stat.S_ISDIR(status.st_mode):
        entry.type = tarfile.DIRTYPE
    elif stat.S_ISLNK(status.st_mode):
        entry.type, entry.linkname = tarfile.SYMTYPE, os.readlink(last, dir_fd=parent)
    if not entry.isfile():
        yield entry.tobuf(encoding="utf-8")
        return
    with os.fdopen(os.open(last, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=parent), "rb", 0) as file:
        status = os.fstat(file.fileno())
        require(stat.S_ISREG(status.st_mode), "file", name, "it is no longer a regular file")
        entry.size = left = status.st_size
        yield entry.tobuf(encoding="utf-8")
        while left:
            chunk = file.read(min(left, CHUNK_BYTES))
            require(bool(chunk), "file", name, "it shrank while it was being read")
            left -= len(chunk)
            yield chunk
    if padding := -entry.size % tarfile.BLOCKSIZE:
        yield bytes(padding)


def _mode(mode: int) -> int:
    return 0o755 if mode & stat.S_IXUSR else 0o644


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._rest = filter(None, chunks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


class _Source:
    """The plain tar, for a `TarFile` that only goes forward. It gives no more than it has been allowed to."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        chunks, start = iter(chunks), b""
        while len(start) < len(_GZIP) and (chunk := next(chunks, None)) is not None:
            start += chunk
        raw = io.BufferedReader(_Chunks(itertools.chain([start], chunks)), CHUNK_BYTES)
        self._file: IO[bytes] | gzip.GzipFile = gzip.GzipFile(fileobj=raw) if start.startswith(_GZIP) else raw
        self._position, self.allowed = 0, MAX_HEADER_BYTES

    def read(self, size: int) -> bytes:
        self.allowed -= size
        if size < 0 or self.allowed < 0:
            raise tarfile.ReadError("an entry's header is too long")
        data = self._file.read(size)
        if len(data) < size:  # tarfile would take a cut between two entries for the end
            raise EOFError("it ends too soon")
        self._position += size
        return data

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        self.read(position - self._position)


def _unpack(source: _Source, folder: Path, limits: Limits) -> dict[str, str]:
    hashes: dict[str, str] = {}
    links: dict[str, str] = {}
    folders: set[PurePosixPath] = set()
    size = 0
    archive = tarfile.TarFile(fileobj=source, encoding="utf-8")  # type: ignore[arg-type]
    for count, entry in enumerate(iter(archive.next, None), start=1):
        path = _checked_path(entry)
        folders.update(path.parents[:-1])
        size += entry.size
        limits.check(size, max(count, len(folders)))
        source.allowed = entry.size + MAX_HEADER_BYTES
        with _refusing_clashes(entry.name):
            (folder / path if entry.isdir() else folder / path.parent).mkdir(parents=True, exist_ok=True)
            if entry.issym():
                links[str(path)] = entry.linkname
            elif entry.isfile():
                hashes[str(path)] = _write(source, entry, folder / path)
        source.allowed = MAX_HEADER_BYTES
        archive.members.clear()  # type: ignore[attr-defined]
    # Links come last, so that nothing is written through one.
    for name, target in links.items():
        with _refusing_clashes(name):
            (folder / name).symlink_to(target)
    for name, target in links.items():
        require(stays_within(folder, name, target), "path", name, _LEAVES)
    return hashes | {name: f"-> {target}" for name, target in links.items()}


def _checked_path(entry: tarfile.TarInfo) -> PurePosixPath:
    path = PurePosixPath(entry.name)
    require(not path.is_absolute() and ".." not in path.parts, "path", entry.name, "it leads out of the folder")
    require(len(path.parts) <= MAX_DEPTH, "path", entry.name, f"folders may be nested at most {MAX_DEPTH} deep")
    is_plain = (entry.isfile() and not entry.issparse() and entry.size >= 0) or (entry.isdir() or entry.issym())
    require(is_plain, "path", entry.name, "it must be a file, a folder or a symbolic link")
    require(entry.isfile() or not entry.size, "path", entry.name, "only a file has a size")
    require(not (entry.issym() and entry.linkname.startswith("/")), "path", entry.name, _LEAVES)
    return path


@contextmanager
def _refusing_clashes(name: str) -> Iterator[None]:
    try:
        yield
    except (FileExistsError, NotADirectoryError, IsADirectoryError, FileNotFoundError):
        raise refusal("path", name, "it clashes with another entry of the archive") from None
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        raise refusal("path", name, "it is too long") from None


def _write(source: _Source, entry: tarfile.TarInfo, path: Path) -> str:
    digest = hashlib.sha256(b"%o " % _mode(entry.mode))
    with path.open("xb") as file:
        for start in range(0, entry.size, CHUNK_BYTES):
            chunk = source.read(min(entry.size - start, CHUNK_BYTES))
            digest.update(chunk)
            file.write(chunk)
    path.chmod(_mode(entry.mode))
    return digest.hexdigest()
