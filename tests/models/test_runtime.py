import numpy as np

from mmt_scheduler.models.cost.restarts import RestartCosts
from mmt_scheduler.models.cost.runtime import RuntimeModel
from mmt_scheduler.records import Ledger, Trial


def test_run_time_is_learned_over_configurations_and_rungs():
    rng, ledger = np.random.default_rng(0), Ledger((1, 3, 9))
    model = RuntimeModel(np.zeros(2, bool), ledger)
    for trial_id, point in enumerate(rng.random((60, 2))):
        ledger.add(trial := Trial(trial_id, {}, point))
        for resource, steps in [(1, 1), (3, 2)]:
            ledger.report(trial, resource, 0.0, steps * 5 * 10 ** point[0])
        model.update(None)
    np.testing.assert_allclose(model.seconds(np.array([[0.0, 0.3], [1.0, 0.9]])), [[5, 15, 45], [50, 150, 450]], 0.05)


def test_restart_costs_ignore_an_odd_reading_and_count_repeats():
    pool = RestartCosts()
    costs = RestartCosts(pool)
    for seconds in (2.0, 500.0, 2.0):
        costs.saw_startup(seconds)
    costs.saw_resume(training_seconds=10, repeated_seconds=10)
    assert (costs.resume(30), RestartCosts(pool).resume(30)) == (32, 2)
