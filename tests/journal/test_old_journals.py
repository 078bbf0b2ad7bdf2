"""Journals written by earlier releases. Never rewrite one: add another when the format changes."""

import json
import shutil
from pathlib import Path

import pytest

from mmt_scheduler import MultiTenantScheduler
from mmt_scheduler.journal import read_state
from mmt_scheduler.journal.database import FORMAT_VERSION
from mmt_scheduler.pool import tables
from tests.toys import curve_of, keep_up

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def directory(request, tmp_path):
    return shutil.copytree(FIXTURES / f"format-{request.param}", tmp_path / "run")


def test_an_old_journal_opens_whole(directory):
    state, expected = read_state(directory), json.loads((directory / "expected.json").read_text())
    for name, table in [("trials", tables.trials(state)), ("summary", tables.summary(state))]:
        columns = list(expected[name][0])
        assert json.loads(table[columns].to_json(orient="records")) == expected[name]


def test_an_old_journal_can_be_continued(directory):
    scheduler = MultiTenantScheduler(journal=directory)
    before = len(scheduler.trials())
    keep_up(scheduler, curve_of(), seconds=30)
    assert len(scheduler.trials()) > before
