import pytest

from mmt_scheduler import MOBSTER
from tests.toys import SPACE, bowl, curve_of, tune


@pytest.mark.parametrize(("kind", "ending"), [("promotion", "PAUSE"), ("stopping", "STOP")])
def test_mobster_serves_one_tenant_without_naming_it(kind, ending):
    scheduler = MOBSTER(SPACE, "loss", "epoch", max_t=9, type=kind, random_seed=0)
    reports = tune(scheduler, curve_of(), seconds=60)
    assert bowl(scheduler.best().config) < 0.01 and "config_tenant" not in reports
    assert set(reports.st_decision[reports.epoch == 1]) == {"CONTINUE", ending}
