"""The page's files, and what a browser may let them do."""

import importlib.util
from pathlib import Path

_STATIC = Path(__file__).parent.parent / "static"


def static_files() -> dict[str, Path]:
    """By name. plotly.js is the one that comes with the installed plotly."""
    plotly = importlib.util.find_spec("plotly")
    if plotly is None or plotly.origin is None:
        raise ModuleNotFoundError("This needs plotly: pip install '.[web]'", name="plotly")
    own = {path.name: path for path in _STATIC.iterdir()}
    return own | {"plotly.min.js": Path(plotly.origin).parent / "package_data" / "plotly.min.js"}


def content_policy(scripts: str, connections: str) -> str:
    """Plotly writes style elements of its own, so only styles may be inline. They can load nothing."""
    return (
        f"default-src 'none'; script-src {scripts}; connect-src {connections}; style-src 'self' 'unsafe-inline'; "
        "img-src data: blob:; base-uri 'none'; form-action 'none'"
    )
