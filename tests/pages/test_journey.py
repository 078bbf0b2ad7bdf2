"""From the operator's first command to a member's model, with real processes, the sandbox and a browser."""

import json
import os
import subprocess
import sys
import tarfile

import pytest
from playwright.sync_api import expect

from benchmarks.reliability.served_pool import ServedPool
from tests.pages.pools import HOSTILE
from tests.served import require_sandbox, tenant_table, write_files

pytestmark = [pytest.mark.xdist_group("pages"), pytest.mark.slow]

TENANTS = """
[[tenant]]
name = "vision"
entry_point = "train:train"
metric = "loss"
resource_attr = "epoch"
max_resource = 3
max_trials = 14
config_space = { rate = { loguniform = [1e-4, 1e-2] }, idle = { uniform = [1, 2] } }
"""
TRAIN = f"""
import math, time
def train(config, trial):
    for epoch in range(trial.resume_from + 1, 4):
        (trial.checkpoint_dir / "model").write_text(str(config["rate"]))
        trial.report(epoch=epoch, loss=1 / epoch - math.log10(config["rate"]), speed=epoch)

def broken(config):
    raise RuntimeError({HOSTILE!r})

def endless(config):
    for tick in range(3000):
        print("tick", tick)
        time.sleep(0.1)
"""


@pytest.fixture
def server(tmp_path):
    require_sandbox()
    server = ServedPool(write_files(tmp_path / "server", {"pool.toml": "workers = 2\naccept_code = true"}))
    yield server
    server.stop()


def test_a_member_submits_understands_and_takes_the_model_home(page, server, tmp_path):
    def mmt(*words, stdin=""):
        env = os.environ | {"XDG_CONFIG_HOME": str(tmp_path / "config"), "MMT_TOKEN": ""}
        command = [sys.executable, "-m", "mmt_scheduler", *words]
        return subprocess.run(command, input=stdin, env=env, cwd=tmp_path, capture_output=True, text=True)

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    page.goto(f"{server.url}/#token={server.token}")
    press("Add member")
    page.get_by_label("Name").fill("ann")
    press("Add")
    link = page.get_by_label("Link").input_value()
    press("Close")
    press("ann")
    page.get_by_label("Most trials of a tenant").fill("20")
    press("Save")
    expect(page.locator("#member-rows")).to_contain_text("max_trials 20")

    assert "as member ann" in mmt("login", server.url, stdin=link).stdout
    tables = TENANTS + tenant_table("typo", 'entry_point = "train:broken"')
    write_files(tmp_path / "laptop", {"pool.toml": tables, "train.py": TRAIN})
    waited = mmt("submit", server.url, "laptop/pool.toml", "--wait")
    assert (waited.returncode, "typo failed" in waited.stderr, "vision: loss" in waited.stdout) == (1, True, True)
    with page.expect_download() as usage:
        press("Worker time as CSV")
    assert "\nann,2,16," in usage.value.path().read_text()

    page.goto(link)
    expect(page.locator("#add-member")).to_be_hidden()
    page.select_option("#picker", "typo")
    expect(page.locator("#tenant > .panel").first).to_contain_text(f"RuntimeError: {HOSTILE}")
    expect(page.locator("#error pre")).to_contain_text("Traceback")

    page.select_option("#picker", "vision")
    expect(page.locator("#progress")).to_contain_text("14 of 14")
    expect(page.locator("#effects figcaption span")).to_have_text(["rate", "idle"])
    expect(page.locator("#progress")).to_contain_text("One more hour of worker time should")
    expect(page.locator("#recommendation .lead")).to_contain_text("expected (")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    press("Copy")
    config = json.loads(page.evaluate("navigator.clipboard.readText()"))
    with page.expect_download() as download:
        press("Download checkpoint")
    with tarfile.open(download.value.path()) as archive:
        assert float(archive.extractfile("model").read()) == config["rate"]
    assert mmt(*page.locator("#recommendation code").inner_text().split()[1:]).returncode == 0
    assert float((tmp_path / "model/model").read_text()) == config["rate"]
    expect(page.locator("#hints")).to_contain_text("rate are at the upper end")
    press("Widen it")
    press("Widen")
    expect(page.locator("#parallel")).to_contain_text("0.1")

    page.locator("#trials tbody a").last.click()
    expect(page.locator("#reported figcaption")).to_have_text(["loss", "speed"])
    expect(page.locator("#comparison thead")).to_contain_text("the best")
    page.select_option("#compare", index=1)
    expect(page.locator("#reported figure").first.locator(".scatterlayer .trace")).to_have_count(3)
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 360)

    write_files(tmp_path / "laptop", {"pool.toml": tenant_table("slow", 'entry_point = "train:endless"', trials=1)})
    assert mmt("submit", server.url, "laptop/pool.toml").returncode == 0
    page.goto(f"{server.url}/#tenant=slow")
    expect(page.locator("#tenant-name")).to_have_text("slow")
    page.locator("#trials tbody a").click()
    expect(page.locator("#stdout")).to_contain_text("tick 0")
    seen = page.locator("#stdout").inner_text().count("tick")
    expect(page.locator("#stdout")).to_contain_text(f"tick {seen + 5}\n")
    assert page.locator("img").count() == 0
