"""Requests generated from /openapi.json must get answers that it describes."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
QUICK = settings(
    max_examples=12,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


@pytest.mark.slow
def test_answers_conform_to_the_description(pool, monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(tmp_path)
    schema = schemathesis.openapi.from_url(f"{pool.url}/openapi.json")
    statuses = set()
    for number, operation in enumerate(result.ok() for result in schema.get_all_operations()):
        if operation.path == "/api/token":
            continue  # It would replace the token of all the other requests.
        lease = pool.client(pool.add(f"tenant-{number}", epochs=9)).ask("w")
        lease.measure(0.5, 1)
        # Generated names and numbers would only ever find 404.
        existing = {"name": lease.tenant, "trial_id": lease.trial_id, "number": lease.number}
        cases = operation.as_strategy()
        if operation.body or operation.query:
            cases |= operation.as_strategy(generation_mode=GenerationMode.NEGATIVE)
        statuses |= exercise(cases, existing, pool.token)
    assert {200, 404, 422} <= statuses


def exercise(cases, existing, token):
    statuses = set()

    @QUICK
    @given(cases)
    def send(case):
        case.headers["Authorization"] = f"Bearer {token}"
        if statuses:
            case.path_parameters = {key: existing[key] for key in case.path_parameters or ()}
        statuses.add(case.call_and_validate(checks=CHECKS).status_code)

    send()
    return statuses
