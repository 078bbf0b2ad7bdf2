"""A pool as one HTML file that opens offline."""

import base64
import hashlib
import json
import os
import re
from pathlib import Path

from mmt_scheduler.checks import require
from mmt_scheduler.web.views.assets import content_policy, static_files
from mmt_scheduler.web.views.pages import heading_view, pool_view, tenant_view
from mmt_scheduler.web.views.sources import Source, opened

__all__ = ["write_report"]

_LINKED_FILE = re.compile(r'<script src="static/(.+?)"></script>|<link rel="stylesheet" href="static/(.+?)">')


def write_report(source: Source, file: str | os.PathLike[str]) -> None:
    """`source` is a scheduler or a run's directory."""
    require(isinstance(file, str | os.PathLike), "file", file, "it must be a path")
    path = Path(file)
    require(
        path.parent.is_dir() and not path.is_dir(), "file", str(path), "it must name a file in a folder that exists"
    )
    with opened(source) as cache:
        views = {
            "heading": heading_view(cache),
            "pool": pool_view(cache),
            "tenants": [tenant_view(cache, name) for name in cache.tenants],
        }
    # With no "<" in the data, nothing in it can end its element.
    data = json.dumps(views, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
    path.write_text(_page_with(data), "utf-8", newline="\n")


def _page_with(data: str) -> str:
    """The dashboard's page, with its files inside it."""
    files, hashes = static_files(), []

    def inlined(link: re.Match[str]) -> str:
        script, style = link.groups()
        content = files[script or style].read_text("utf-8")
        if style:
            return f"<style>{content}</style>"
        hashes.append(f"'sha256-{base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()}'")
        return f"<script>{content}</script>"

    head, _, rest = _LINKED_FILE.sub(inlined, files["index.html"].read_text("utf-8")).partition("<title>")
    policy = content_policy(scripts=" ".join(hashes), connections="'none'")
    return (
        f'{head}<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<script id="report" type="application/json">{data}</script>\n<title>{rest}'
    )
