"""A pool as one HTML file that opens offline."""

import base64
import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from mmt_scheduler.analysis.sources import Source, modelled
from mmt_scheduler.checks import require
from mmt_scheduler.web.scope import EVERYTHING, Scope
from mmt_scheduler.web.views.assets import content_policy, static_files
from mmt_scheduler.web.views.cache import PoolCache
from mmt_scheduler.web.views.figures import MOST_POINTS
from mmt_scheduler.web.views.insights import insights_view
from mmt_scheduler.web.views.pages import heading_view, pool_view, tenant_view
from mmt_scheduler.web.views.sources import opened
from mmt_scheduler.web.views.trial_page import log_tail, trial_details

__all__ = ["write_report"]

TRIAL_PAGES = 20  # for each tenant
_LEFT_OUT = {"effects": [], "why_no_effects": "A report has this for the tenants on its first page."}
_LINKED_FILE = re.compile(r'<script src="static/(.+?)"></script>|<link rel="stylesheet" href="static/(.+?)">')


def write_report(source: Source, file: str | os.PathLike[str]) -> None:
    """`source` is a scheduler or a run's directory."""
    require(isinstance(file, str | os.PathLike), "file", file, "it must be a path")
    path = Path(file)
    require(
        path.parent.is_dir() and not path.is_dir(), "file", str(path), "it must name a file in a folder that exists"
    )
    with opened(source) as cache:
        page = report_page(cache)
    path.write_text(page, "utf-8", newline="\n")


def report_page(cache: PoolCache, scope: Scope = EVERYTHING) -> str:
    heading, overview = heading_view(cache, scope), pool_view(cache, scope)
    with modelled(cache.state) as pool:
        insights = {card["tenant"]: insights_view(cache, pool, card["tenant"]) for card in overview["cards"]}
    tenants = [
        tenant_view(cache, name, scope) | _trial_pages(cache, name, scope) | {"insights": insights.get(name, _LEFT_OUT)}
        for name in heading["names"]
    ]
    views = {"heading": heading, "pool": overview, "tenants": tenants}
    # With no "<" in the data, nothing in it can end its element.
    return _page_with(json.dumps(views, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"))


def _trial_pages(cache: PoolCache, name: str, scope: Scope) -> dict[str, Any]:
    trials = cache.tenants[name].notable(TRIAL_PAGES)
    details = [trial_details(cache, trial, scope, MOST_POINTS) | {"log": log_tail(cache, trial)} for trial in trials]
    return {"details": details}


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
