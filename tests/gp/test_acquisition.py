import numpy as np
from scipy.stats import norm

from mmt_scheduler.gp.acquisition import log_expected_improvement


def test_it_is_the_logarithm_of_the_textbook_formula():
    lead, deviation = np.linspace(-12, 12, 97), np.full(97, 2.0)
    expected = lead * norm.cdf(lead / 2) + 2 * norm.pdf(lead / 2)
    np.testing.assert_allclose(np.exp(log_expected_improvement(lead, deviation)), expected, rtol=1e-8)


def test_it_still_ranks_where_the_improvement_underflows():
    values = log_expected_improvement(-np.logspace(1, 9, 50), np.ones(50))
    assert np.isfinite(values).all() and (np.diff(values) < 0).all()
