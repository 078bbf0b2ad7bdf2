"""A tenant's settings as people type them, in a pool file or on the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmt_scheduler.checks import check_text, nearest_hint, refusal, require
from mmt_scheduler.launch.functions import FUNCTION_NAME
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


def in_lower_case(table: Mapping[str, Any]) -> dict[str, Any]:
    """Our own words. The user's names stay as they are."""
    table = lower_keys(table)
    modes = {"mode": list(map(lower_method, table["mode"]))} if isinstance(table.get("mode"), list) else {}
    return {key: lower_method(value) if key in ("mode", *_METHODS) else value for key, value in table.items()} | modes


def normalised(table: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """The table in lower case, with its paths absolute."""
    table = in_lower_case(table)
    if "entry_point" in table and not _names_a_function(table["entry_point"], base):
        table["entry_point"] = str(existing_script(table["entry_point"], base))
    if "cwd" in table:
        table["cwd"] = str(path_from("cwd", table["cwd"], base).resolve())
    if "python" in table:
        table["python"] = program_from("python", table["python"], base)
    if isinstance(table.get("command"), list):
        table["command"] = [as_text(word) for word in table["command"]]
    if isinstance(table.get("env"), dict):
        table["env"] = {name: as_text(value) for name, value in table["env"].items()}
    return table


def in_its_folder(table: dict[str, Any], base: Path) -> dict[str, Any]:
    """A pool file's commands and functions start beside it. Its scripts start where the controller does."""
    is_script = "command" not in table and not _names_a_function(table.get("entry_point"), base)
    return table if is_script else {"cwd": str(base.resolve()), **table}


def as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def program_from(name: str, text: Any, base: Path) -> str:
    """A bare name is looked up on PATH."""
    path = path_from(name, text, base)
    return str(path) if "/" in text else text


def _names_a_function(text: Any, base: Path) -> bool:
    return isinstance(text, str) and bool(FUNCTION_NAME.fullmatch(text)) and not (base / text[:200]).is_file()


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
