"""The dashboard's controls, against `mmt serve`. Its tenant brings its own workers, so the test decides what runs."""

import re
import subprocess
import sys
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from mmt_scheduler.journal import read_state
from tests.processes import PATIENCE_SECONDS

pytestmark = pytest.mark.xdist_group("pages")

NAME = "a/b <i>&?#"


@pytest.fixture
def link(tmp_path):
    (tmp_path / "pool.toml").write_text('directory = "run"')
    command = [sys.executable, "-m", "mmt_scheduler", "serve", tmp_path / "pool.toml", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(line.strip() for line in server.stdout if "#token=" in line)
        finally:
            server.terminate()
            server.wait(PATIENCE_SECONDS)


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def fill(page, texts):
    for label, text in texts.items():
        page.locator("dialog").get_by_label(label, exact=True).last.fill(text)


def submit(page, button):
    press(page, button)
    expect(page.locator("dialog")).to_be_hidden()


def test_a_tenant_is_added_paused_changed_and_cancelled(page, complaints, link, tmp_path):
    def study():
        return read_state(tmp_path / "run").study(NAME)

    page.goto(link)
    press(page, "Add tenant")
    address, _, token = link.partition("#token=")
    assert page.url == address
    fill(page, {"Name": NAME, "Metric": "loss", "Hyperparameter": "rate", "From": "0.001", "To": "1"})
    press(page, "Add another")
    page.get_by_label("Kind").last.select_option("choice")
    fill(page, {"Hyperparameter": "width", "Values": "16, 32,64"})
    press(page, "Add")
    owners_link = page.get_by_label("Link").input_value()
    submit(page, "Close")

    for button, state in (("Pause", "paused"), ("Resume", "active")):
        press(page, button)
        expect(page.locator("#cards .badge")).to_have_text(state)
        assert study().state == state

    page.locator("#cards a").click()
    press(page, "Settings")
    page.get_by_label("Weight").fill("-1")
    press(page, "Save")
    expect(page.locator("dialog [role=alert]")).to_have_text(re.compile("weight=-1 is not valid"))
    assert "422" in complaints.pop()
    page.get_by_label("Weight").fill("2.5")
    submit(page, "Save")
    assert study().tenant.weight == 2.5

    press(page, "Widen ranges")
    fill(page, {"rate to": "10"})
    submit(page, "Widen")
    assert study().tenant.config_space["rate"].upper == 10

    press(page, "Queue a trial")
    page.locator("dialog").get_by_label("rate").fill("0.5")
    page.locator("dialog").get_by_label("width").select_option(label="64")
    submit(page, "Queue")
    assert list(study().queue) == [{"rate": 0.5, "width": 64}]

    headers = {"Authorization": f"Bearer {token}"}
    lease = page.request.post(f"{address}api/work", data={"worker": "one"}, headers=headers).json()["lease"]
    page.request.post(f"{address}api/leases/{lease['number']}/measurements", data={"value": 0.75}, headers=headers)
    expect(page.locator("#trials tbody tr")).to_contain_text("0.75")
    page.locator("#trials").get_by_role("link", name="0").click()
    table = page.locator("#comparison")
    press(page, "Change")
    fill(page, {"loss": "0.125"})
    submit(page, "Correct")
    expect(table).to_contain_text("0.125")
    press(page, "Change")
    submit(page, "Stop")
    expect(table).to_contain_text("stopped")
    press(page, "Change")
    submit(page, "Forget")
    expect(table).not_to_contain_text("0.125")
    press(page, "Change")
    expect(page.locator("dialog button")).to_have_text(["Mark infeasible", "Close"])
    submit(page, "Mark infeasible")
    expect(table).to_contain_text("failed")
    page.request.post(f"{address}api/tenants/{quote(NAME, safe='')}/pause", headers=headers)

    page.goto(owners_link)
    expect(page.locator("#pool")).to_be_visible()
    expect(page.locator("#add-tenant")).to_be_hidden()
    expect(page.locator("#cards")).to_contain_text("only the operator can resume it")
    expect(page.locator("#cards button")).to_be_hidden()
    page.locator("#cards a").click()
    press(page, "Settings")
    own_settings = ["Most trials", "Target", "Tolerance", "Timeout of a trial, in seconds"]
    expect(page.locator("dialog label")).to_have_text(own_settings)
    submit(page, "Close")
    press(page, "Cancel tenant")
    submit(page, "Cancel for good")
    assert study().state == "cancelled"
