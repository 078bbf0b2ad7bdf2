import socket
import threading
from types import SimpleNamespace

import pytest
import uvicorn
from fastapi import FastAPI, Header, HTTPException
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from mmt_scheduler.web.dashboard import dashboard_router
from tests.pages import pools

pytestmark = pytest.mark.xdist_group("pages")

TENANT_BY_HEADER = {"Bearer operator": None, "Bearer seer": "vision"}


def authorise(authorization: str = Header("")):
    if authorization not in TENANT_BY_HEADER:
        raise HTTPException(401)
    return SimpleNamespace(tenant=TENANT_BY_HEADER[authorization])


def app_for(directory):
    app = FastAPI()
    app.include_router(dashboard_router(directory, authorise))
    return app


@pytest.fixture
def address(tmp_path):
    server = uvicorn.Server(uvicorn.Config(app_for(tmp_path), log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        server.should_exit = True
        thread.join()


def test_views_need_a_token_and_a_tenants_reaches_only_its_own(finished):
    client, seer = TestClient(app_for(finished[1])), {"Authorization": "Bearer seer"}
    for path in ("/api/views/pool", "/api/views/tenant?name=vision"):
        assert client.get(path).status_code == 401
        assert client.get(path, headers=seer).json()["heading"]["names"] == ["vision"]
    for name in (pools.HOSTILE, "nobody"):
        answer = client.get("/api/views/tenant", params={"name": name}, headers=seer)
        assert answer.status_code == 404
        assert answer.json()["detail"].endswith("this token reaches no tenant of that name")


def test_the_page_is_served_before_there_is_a_journal(tmp_path):
    client = TestClient(app_for(tmp_path))
    assert "script-src 'self';" in client.get("/").headers["Content-Security-Policy"]
    assert client.get("/static/report.py").status_code == 404
    assert client.get("/api/views/pool", headers={"Authorization": "Bearer operator"}).status_code == 503


def test_a_refresh_keeps_zoom_brush_order_and_a_half_typed_form(page, complaints, address, tmp_path):
    pools.run(tmp_path, seconds=30)
    page.goto(f"{address}#tenant=vision")
    for token in ("wröng €", "seer"):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#tenant" if token == "seer" else "#problem")).to_be_visible()
    assert "401" in complaints.pop()

    box = page.locator("#curves .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 160, steps=2)
    page.mouse.up()
    expect(page.locator("#curves .xtick")).to_have_text(["3"])
    pools.brush(page, 1, 0.5, 1.04)
    page.get_by_role("button", name="Trial", exact=True).click()
    page.get_by_role("button", name="Settings").click()
    page.get_by_label("Most trials").fill("12")
    before = pools.listed_ids(page)

    trials = pools.run(tmp_path, seconds=60).trials().query("tenant == 'vision'")
    brushed = list(trials.query("config_rate > 0.01").trial_id)
    expect(page.locator("#trial-count")).to_have_text(f"{len(brushed)} of {len(trials)} trials")
    assert pools.listed_ids(page) == brushed != before
    expect(page.locator("#curves .xtick")).to_have_text(["3"])
    expect(page.get_by_label("Most trials")).to_have_value("12")
    expect(page.get_by_label("Most trials")).to_be_focused()
