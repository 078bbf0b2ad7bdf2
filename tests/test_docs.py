"""Runs the documentation's Python examples."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mmt_scheduler.journal import read_state
from mmt_scheduler.pool import tables

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    pytest.param(page, marks=[] if page.name == "README.md" else pytest.mark.slow)
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


def examples_as_script(markdown):
    """The page with all but its examples blanked out, so a traceback's line numbers are the page's."""
    script = ""
    for example in EXAMPLE.finditer(markdown):
        script += "\n" * (markdown.count("\n", 0, example.start(1)) - script.count("\n")) + example[1]
    return script


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    script, directory = tmp_path / f"{page.name}.py", tmp_path / "empty"
    script.write_text(examples_as_script(page.read_text("utf-8")))
    directory.mkdir()
    run = subprocess.run([sys.executable, script], cwd=directory, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
def test_the_examples_page_runs_as_one_pool(tmp_path):
    *files, commands = re.findall(r"^```\w+\n(.*?)^```", (ROOT / "docs/examples.md").read_text("utf-8"), re.S | re.M)
    for text in files:
        (tmp_path / text.split()[1]).write_text(text)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    run = subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr
    summary = tables.summary(read_state(tmp_path / "runs/pool"))
    assert summary[["state", "failed"]].values.tolist() == [["finished", 0]] * 5
    assert summary["best"][0] > 0.8 and (tmp_path / "model/model.pt").is_file()
    assert (tmp_path / "runs/pool/pool.log").read_text() == ""
