"""What a folder's requirements.txt asks for, as far as that decides whether an environment can be used again."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from mmt_scheduler.text_files import MEGABYTE, decode, read_bytes

FILE_NAME = "requirements.txt"
_READ_BY_UV = ("uv.toml", "pyproject.toml")
_COMMENT = re.compile(r"(^|\s)#.*")
_INCLUDE = re.compile(r"^\s*(?:-[rc]\s*|--(?:requirement|constraint)[\s=]+)(\S+)", re.MULTILINE)
_BETWEEN_PATHS = re.compile(r"(?:^|\s)-[ef]|file:(?://)?|\$\{PROJECT_ROOT\}/?|[\s=@;\[\]#\"']")


def read_requirements(file: Path) -> str:
    return decode(read_bytes(file, MEGABYTE), file, allow_legacy=True)


def fingerprint(folder: Path, hashes: Mapping[str, str]) -> str:
    """Of the requirements and of the folder's files that they may name. `hashes` are of all its files, by name."""
    texts: dict[str, str] = {}
    named, unread = set(_READ_BY_UV), [FILE_NAME]
    while unread:
        name = unread.pop()
        texts[name] = text = _COMMENT.sub("", read_requirements(folder / name))
        included = {os.path.normpath(Path(name).parent / path) for path in _INCLUDE.findall(text)}
        unread += sorted(path for path in included - texts.keys() if (folder / path).is_file() and path in hashes)
        words = filter(None, [*_BETWEEN_PATHS.split(text), *map(str.strip, text.split("\n"))])
        named |= {os.path.normpath(base / word) for word in words for base in (Path(), Path(name).parent)}
    files = [item for item in hashes.items() if not named.isdisjoint(map(str, (item[0], *Path(item[0]).parents)))]
    # What a link leads to is under another name.
    files = list(hashes.items()) if any(value.startswith("->") for _, value in files) else files
    lines = [(name, text.split()) for name, text in texts.items()]
    return hashlib.sha256(ascii([lines, sorted(files)]).encode()).hexdigest()
