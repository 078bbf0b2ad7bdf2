import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from mmt_scheduler.cli.app import app
from tests.pages.pools import HOSTILE, brush, listed_ids

pytestmark = pytest.mark.xdist_group("pages")


@pytest.fixture(scope="module")
def report(finished, tmp_path_factory):
    file = tmp_path_factory.mktemp("report") / "report.html"
    result = CliRunner().invoke(app, ["report", str(finished[1]), "-o", str(file)])
    assert result.exit_code == 0, result.output
    return file.as_uri()


def test_hostile_names_stay_text_and_pages_fit_a_phone(page, report):
    page.goto(report)
    expect(page.locator(".card .main-svg .scatterlayer .trace")).to_have_count(2)
    expect(page.locator(".card .top a")).to_have_text(["vision", HOSTILE])
    expect(page.locator("#timeline .legendtext")).to_have_text(["vision", f"{HOSTILE[:23]}…"])
    expect(page.locator("#decisions tr")).to_have_count(30)
    expect(page.get_by_role("button", name="Pause")).to_have_count(0)
    page.set_viewport_size({"width": 360, "height": 700})
    for name in ("", HOSTILE):
        page.select_option("#picker", name)
        expect(page.locator("#tenant" if name else "#pool")).to_be_visible()
        expect(page.locator("html")).to_have_js_property("scrollWidth", 360)
    expect(page.locator("#tenant-name")).to_have_text(HOSTILE)
    expect(page.locator("#curves .ytitle")).to_have_text(f"{HOSTILE[:39]}…")
    expect(page.locator("#parallel .name").last).to_have_text("<b>size</b>")
    assert page.locator("img, td b, th b, svg a").count() == 0


def test_a_report_says_what_matters_and_has_pages_for_trials(page, report, finished):
    best = finished[0].best("vision").trial_id
    page.goto(f"{report}#tenant=vision")
    expect(page.locator("#effects figcaption span").first).to_have_text("rate")
    expect(page.locator("#recommendation pre")).to_contain_text('"rate"')
    page.locator("#trials").get_by_role("link", name=str(best), exact=True).click()
    expect(page.locator("#reported figcaption")).to_have_text(["loss", HOSTILE, "seconds"])
    page.select_option("#compare", index=1)
    expect(page.locator("#comparison thead th")).to_have_count(3)
    expect(page.get_by_role("button", name="Change")).to_have_count(0)


def test_brushing_and_sorting_choose_the_rows(page, report, finished):
    trials = finished[0].trials().query("tenant == 'vision'")
    page.goto(f"{report}#tenant=vision")
    expect(page.locator("#trials tbody tr")).to_have_count(len(trials))
    assert listed_ids(page)[0] == finished[0].best("vision").trial_id

    def expect_rows(chosen):
        assert 0 < len(chosen) < len(trials)
        expect(page.locator("#trial-count")).to_have_text(f"{len(chosen)} of {len(trials)} trials")
        assert sorted(listed_ids(page)) == list(chosen.trial_id)

    brush(page, 1, 0.5, 1.04)
    expect_rows(trials.query("config_rate > 0.01"))  # the middle of a logarithmic axis
    brush(page, 2, 0.4, 0.6)
    expect_rows(trials.query("config_rate > 0.01 and config_optimizer == 'sgd'"))
    for axis in (1, 2):
        brush(page, axis, 0.5, 0.5)
    brush(page, 3, -0.08, -0.18)
    inactive = trials.query("config_optimizer != 'sgd'")
    expect_rows(inactive)

    for ascending in (True, False):
        page.get_by_role("button", name="rate").click()
        assert listed_ids(page) == list(inactive.sort_values("config_rate", ascending=ascending).trial_id)

    brush(page, 3, 0.5, 0.5)
    page.locator("#trials summary").click()
    log = page.locator("#trials pre").inner_text()
    assert log.endswith(f"filler\n\ufffd\n{HOSTILE}")
    assert "long ago" not in log
