"""A tenant's settings as people type them, in a pool file or on the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import check_text, nearest_hint, refusal, require
from mmt_scheduler.runtime.toml_file import BACKSLASH_ADVICE

_METHODS = ("searcher", "rule", "model")


def lower_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        require(key.lower() not in lowered, key, value, "it is given twice, in different letter case")
        lowered[key.lower()] = value
    return lowered


def lower_method(value: Any) -> Any:
    """A name, or a table of a kind and its options. Those of a user's `module:Class` keep their case."""
    if isinstance(value, dict):
        table = lower_keys(value)
        if ":" in str(table.get("kind")):
            return {"kind" if key.lower() == "kind" else key: option for key, option in value.items()}
        return {key: lower_method(option) for key, option in table.items()}
    return value.strip().lower() if isinstance(value, str) and ":" not in value else value


def normalised(table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """The table with our own words in lower case and the script's path absolute. The user's names stay as they are."""
    table = lower_keys(table)
    for key in table.keys() & {"mode", *_METHODS}:
        table[key] = lower_method(table[key])
    if "entry_point" in table:
        table["entry_point"] = str(existing_script(table["entry_point"], base))
    return table


def path_from(name: str, text: Any, base: Path) -> Path:
    check_text(name, text)
    # "runs\team" is valid TOML, with a tab in it.
    require("\\" not in text and not any(char < " " for char in text), name, text, BACKSLASH_ADVICE)
    require(text[1:3] != ":/", name, text, "it is a path on a Windows drive")
    try:
        return base / Path(text).expanduser()
    except RuntimeError:  # no such user, so the tilde is part of a name
        return base / text


def existing_script(text: Any, base: Path, key: str = "entry_point") -> Path:
    script = path_from(key, text, base)
    if not script.is_file():
        hint = nearest_hint(script.name, [other.name for other in script.parent.glob("*.py")])
        raise refusal(key, text, f"there is no file {script}{hint}")
    return script.parent.resolve() / script.name
