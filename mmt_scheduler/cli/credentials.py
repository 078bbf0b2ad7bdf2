"""A user's tokens, which come from a variable or a file of their own, and never from a command line."""

import json
import os
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from mmt_scheduler.text_files import MEGABYTE, decode, read_bytes

VARIABLE = "MMT_TOKEN"


def checked_url(url: str) -> str:
    """In one spelling. A refusal does not quote it, since it may hold a token."""
    parts = urlsplit(url)
    if "@" in parts.netloc or "token" in f"{parts.query}{parts.fragment}".lower():
        raise ValueError("Others can read a command line. Leave the token out of the URL, and use 'mmt login URL'.")
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("The URL is not valid: it must be like https://pool.example.org:8000")
    return f"{parts.scheme}://{parts.netloc.lower()}{parts.path.rstrip('/')}"


def token_for(url: str) -> str:
    if (token := os.environ.get(VARIABLE, "").strip() or _read().get(url)) is None:
        raise ValueError(f"There is no token for {url}; run 'mmt login {url}', or set {VARIABLE}")
    return token


def remember(url: str, token: str | None) -> Path:
    """None forgets it. Returns the file."""
    tokens, path = {**_read(), url: token}, _path()
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:  # which only its owner can read
        json.dump({address: known for address, known in tokens.items() if known is not None}, file, indent=2)
    Path(file.name).replace(path)
    return path


def _path() -> Path:
    return Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "mmt", "tokens.json")


def _read() -> dict[str, str]:
    if not (path := _path()).exists():
        return {}
    try:
        tokens = json.loads(decode(read_bytes(path, MEGABYTE), path))
    except (json.JSONDecodeError, RecursionError):
        tokens = None
    if not (isinstance(tokens, dict) and all(isinstance(token, str) for token in tokens.values())):
        raise ValueError(f"{path}: it must be a JSON object from URLs to tokens; delete it, and log in again")
    return tokens
