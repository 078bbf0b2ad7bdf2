"""Polling a backend as a tuner would."""

from syne_tune.backend.trial_status import Status

from tests.processes import wait_for

ONE_REPORT = "report(epoch=1)"
RUNS_ON = "report(epoch=1); time.sleep(600)"


def poll_until(backend, condition):
    def poll():
        backend.fetch_status_results(backend.trial_ids)
        return condition()

    wait_for(poll)


def reported(backend, trial_id=0, key="epoch"):
    return [report[key] for report in backend._trial_dict[trial_id].metrics]


def status(backend, trial_id=0):
    return backend._trial_dict[trial_id].status


def finish(backend, trial_id=0):
    poll_until(backend, lambda: status(backend, trial_id) != Status.in_progress)
    return status(backend, trial_id)


def poll_past(backend, account, operation, calls=3):
    """Polls until the backend has made that many more calls, so it has had its chance to go wrong."""
    goal = account.calls[operation] + calls
    poll_until(backend, lambda: account.calls[operation] >= goal)


def started(account, script, **options):
    """A backend whose trial 0 has reported."""
    backend = account(script, **options)
    backend.start_trial({"tenant": "a"})
    poll_until(backend, lambda: reported(backend))
    return backend
