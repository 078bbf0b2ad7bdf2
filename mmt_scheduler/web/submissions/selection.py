"""Which of a folder's files are submitted: those that git would track, without environments and runs."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pathspec import GitIgnoreSpec

from mmt_scheduler.checks import require
from mmt_scheduler.launch.shipping import MARKS_OF_OTHER_FOLDERS
from mmt_scheduler.launch.supervisor.limits import in_words
from mmt_scheduler.text_files import MEGABYTE, decode, read_bytes
from mmt_scheduler.web.archive import Limits, TooLarge, stays_within

NEVER = (".git", "__pycache__")


class Selection(NamedTuple):
    names: list[str]
    size: int


class _Rules(NamedTuple):
    """One file of patterns, and the folder that they are relative to."""

    folder: Path
    patterns: GitIgnoreSpec


def select(file: Path, limits: Limits) -> Selection:
    """From the file's folder. The file itself is always among them."""
    folder = file.parent.resolve()
    sizes: dict[str, int] = {}
    total = 0
    for path in _walk(folder, _rules_above(folder), folder / file.name):
        name = path.relative_to(folder).as_posix()
        is_confined = not path.is_symlink() or stays_within(folder, name, str(path.readlink()))
        rule = "a link must be relative and stay within the folder; copy what it points to, or list it in .gitignore"
        require(is_confined, "path", name, rule)
        sizes[name] = path.stat().st_size if path.is_file() and not path.is_symlink() else 0
        total += sizes[name]
        try:
            limits.check(total, len(sizes))
        except TooLarge as error:
            largest = max(sizes, key=sizes.__getitem__)
            culprit = f"{largest} has {in_words(sizes[largest])}" if total > limits.size else f"many are like {name}"
            raise TooLarge(f"{error}; {culprit}. List in .gitignore what trials do not need.") from None
    return Selection(list(sizes), total)


def _walk(folder: Path, rules: list[_Rules], wanted: Path) -> Iterator[Path]:
    rules = [*rules, *_read_rules(folder, folder / ".gitignore")]
    for path in sorted(folder.iterdir()):
        is_folder = path.is_dir() and not path.is_symlink()
        is_other = path.is_dir() and any(os.path.lexists(path / mark) for mark in MARKS_OF_OTHER_FOLDERS)
        if path != wanted and (path.name in NEVER or is_other or _is_ignored(path, is_folder, rules)):
            continue
        if is_folder or path.is_file() or path.is_symlink():
            yield path
        if is_folder:
            yield from _walk(path, rules, wanted)


def _is_ignored(path: Path, is_folder: bool, rules: list[_Rules]) -> bool:
    """The nearest file with a pattern that matches decides."""
    for folder, patterns in reversed(rules):
        verdict = patterns.check_file(path.relative_to(folder).as_posix() + "/" * is_folder).include
        if verdict is not None:
            return verdict
    return False


def _rules_above(folder: Path) -> list[_Rules]:
    """Those of the repository around the folder, unless they ignore the folder as a whole."""
    root = next((above for above in (folder, *folder.parents) if (above / ".git").exists()), folder)
    rules = _read_rules(root, root / ".git/info/exclude")
    for above in reversed(folder.parents):
        rules += _read_rules(above, above / ".gitignore") if above.is_relative_to(root) else []
    return [] if folder != root and _is_ignored(folder, True, rules) else rules


def _read_rules(folder: Path, file: Path) -> list[_Rules]:
    if not file.is_file():
        return []
    lines = decode(read_bytes(file, MEGABYTE), file, allow_legacy=True).split("\n")
    try:
        return [_Rules(folder, GitIgnoreSpec.from_lines(lines))]
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
