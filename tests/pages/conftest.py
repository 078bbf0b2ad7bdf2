import os
import warnings
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from benchmarks.speed.browser import chromium, find_chromium
from tests.pages import pools
from tests.processes import PATIENCE_SECONDS


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A scheduler and its directory, for tests that change neither."""
    directory = tmp_path_factory.mktemp("run")
    scheduler = pools.run(directory)
    failed = scheduler.trials().query("tenant == 'vision' and state == 'failed'").trial_id.iloc[0]
    log = directory / "trials" / str(failed) / "std.err"
    log.parent.mkdir(parents=True, exist_ok=True)
    log.write_bytes(b"long ago\n" + b"filler\n" * 1000 + b"\xff\x1b[31m\n" + pools.HOSTILE.encode())
    return scheduler, directory


@pytest.fixture(scope="module")
def browser():
    """Closed after each module, since playwright keeps an event loop running in this thread."""
    if find_chromium() is None and os.environ.get("CI") != "true":
        reason = "there is no Chromium on PATH, so the tests in a browser are skipped"
        warnings.warn(reason, stacklevel=1)  # a quiet pytest does not print why it skips
        pytest.skip(reason)
    with chromium() as browser:
        yield browser


@pytest.fixture
def complaints():
    """What went wrong in the browser. A test that expects something takes it out."""
    return []


@pytest.fixture
def page(browser, complaints):
    def keep_local(route):
        url = urlsplit(route.request.url)
        if url.scheme == "file" or url.hostname == "127.0.0.1":
            route.continue_()
        else:
            complaints.append(f"request to {route.request.url}")
            route.abort()

    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.route("**/*", keep_local)
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("dialog", lambda dialog: (complaints.append(f"alert: {dialog.message}"), dialog.dismiss()))
    yield page
    page.close()
    assert complaints == []
