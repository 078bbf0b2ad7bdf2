"""A configuration as a program's command-line arguments. They are lists that no shell ever sees."""

import json
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mmt_scheduler.checks import nearest_hint, refusal, require
from mmt_scheduler.launch.plan import CHECKPOINT_DIR, CONFIG_FILE, PYTHON

Values = Mapping[str, Any]

# As in `str.format`, doubled braces stand for single ones. Other braces, as in JSON or a shell's ${HOME}, are text.
_PLACEHOLDER = re.compile(r"\{(?P<name>[^\W\d][\w./+@~-]*)\}")
_PLACEHOLDER_OR_BRACE = re.compile(r"(?P<brace>\{\{|\}\})|" + _PLACEHOLDER.pattern)
_PLAIN_FOR_HYDRA = re.compile(r"(?!(true|false|null|inf|nan)$)[a-z_/][\w/.-]*", re.ASCII | re.IGNORECASE)


def to_arguments(config: Values) -> list[str]:
    """``--name value`` for each entry, as Syne Tune passes them."""
    return [word for name, value in config.items() for word in _option(name, value)]


def to_flags(config: Values) -> list[str]:
    """As argparse and click programs usually take them."""
    words = []
    for name, value in config.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool | np.bool_ | None):
            words += [f"--{flag}"] if value else []
        elif isinstance(value, list | tuple):
            words += [f"--{flag}", *map(_text, value)]
        else:
            words += _option(flag, value)
    return words


def to_overrides(config: Values) -> list[str]:
    return [f"{name}={_for_hydra(value)}" for name, value in config.items()]


LISTS: dict[str, Callable[[Values], list[str]]] = {"flags": to_flags, "args": to_arguments, "overrides": to_overrides}
PLACES = {"python": PYTHON, "checkpoint_dir": CHECKPOINT_DIR, "config_file": CONFIG_FILE}


def check_command(command: Any, names: Collection[str]) -> None:
    """`names` are the keys of a run's configuration."""
    is_list = isinstance(command, list | tuple) and command and all(isinstance(word, str) for word in command)
    rule = 'it must be a list of strings, such as ["sh", "go.sh", "{lr}"]; no shell splits it'
    require(bool(is_list), "command", command, rule)
    known = [*names, *LISTS, *PLACES]
    for word in command:
        require("\0" not in word, "command", word, "an argument cannot hold a zero byte")
        for match in _pattern(word).finditer(word):
            name = match["name"]
            if name is None or (name not in known and word[: match.start()].endswith("$")):
                continue
            if name not in known:
                rule = f"config_space has no {name!r}, and to keep braces you must double them"
                raise refusal("command", word, rule + nearest_hint(name, known))
            require(known.count(name) == 1, "command", word, f"{name!r} is a key of config_space too; rename that")
            require(name not in LISTS or match[0] == word, "command", word, f"{match[0]} must be an argument by itself")


def filled(command: Sequence[str], config: Values, listed: Collection[str]) -> list[str]:
    """`listed` are the keys of `config_space`. An argument that names an inactive hyperparameter is left out."""
    entries = {name: value for name, value in config.items() if name in listed}

    def value_of(match: re.Match[str]) -> str:
        name = match["name"]
        if name is None:
            return match[0][0]
        return _text(config[name]) if name in config else PLACES.get(name, match[0])

    words = []
    for word in command:
        names = [match["name"] for match in _pattern(word).finditer(word)]
        if names and names[0] in LISTS:
            words += LISTS[names[0]](entries)
        elif all(name in config or name not in listed for name in names):
            words.append(_pattern(word).sub(value_of, word))
    return words


def _pattern(word: str) -> re.Pattern[str]:
    return _PLACEHOLDER_OR_BRACE if "{{" in word else _PLACEHOLDER


def _option(name: str, value: Any) -> list[str]:
    # Standing alone, "--x" or "-1e-05" would look like another option to argparse.
    option, text = f"--{_text(name)}", _text(value)
    return [f"{option}={text}"] if text.startswith("-") else [option, text]


def _text(value: Any) -> str:
    require("\0" not in str(value), "config", value, "an argument cannot hold a null byte")
    return str(value)


def _for_hydra(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, int | float | None):
        return json.dumps(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_for_hydra, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_text(key)}:{_for_hydra(item)}" for key, item in value.items()) + "}"
    if _PLAIN_FOR_HYDRA.fullmatch(text := _text(value)):
        return text
    # Backslashes count only before an interpolation, a quote or the end.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|\Z)", lambda end: end[1] * 2 + (end[2] and "\\'"), text) + "'"
