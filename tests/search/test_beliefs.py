import numpy as np
import pytest

from mmt_scheduler import MultiTenantScheduler
from tests.toys import ByHand, bowl, plain_tenant


def losses(trials, seed=0, **options):
    run = ByHand(MultiTenantScheduler([plain_tenant(**options)], random_seed=seed))
    return [bowl(config) for config in run.evaluate(bowl, trials)]


def test_a_search_starts_at_a_belief_and_stays_near_one_that_is_right():
    assert losses(1, beliefs={"x": 0.3}) == [bowl({"x": 0.3, "y": 0.5})]
    believing = np.mean([losses(6, seed, beliefs={"x": 0.35, "y": 0.7})[1:] for seed in range(4)])
    assert believing < np.mean([losses(6, seed)[1:] for seed in range(4)]) / 2


def test_results_overrule_a_belief_that_is_wrong():
    assert min(losses(20, beliefs={"x": 0.95, "y": 0.05})) < 0.005


@pytest.mark.parametrize(
    ("beliefs", "message"), [({"x": 2}, r"beliefs\['x'\]=2"), ({"z": 0}, "'z'"), ([1], "beliefs=")]
)
def test_a_belief_outside_the_space_is_refused(beliefs, message):
    with pytest.raises(ValueError, match=message):
        plain_tenant(beliefs=beliefs)
