import re

import pytest

from mmt_scheduler.web import ApiError
from mmt_scheduler.web.limits import MAX_BODY_BYTES, RateLimit

TENANT = {"name": "new", "metric": "loss", "config_space": {"x": {"uniform": [0, 1]}}}
BODIES = {"queue": {"config": {}}, "correct": {"value": 1}, "measurements": {"value": 1}}


def routes(pool):
    paths = pool.request("GET", "/openapi.json", token="").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods]


def test_every_data_route_needs_a_token(pool):
    for method, path in [*routes(pool), ("GET", "/api/views/pool"), ("GET", "/api/views/tenant")]:
        for token in ("", "mmt_wrong"):
            assert pool.request(method, re.sub(r"{\w+}", "0", path), token).status_code == 401, path
    assert pool.request("GET", "/docs").status_code == 404


def test_a_tenants_token_reaches_nothing_of_another(pool):
    mine = pool.add("mine")
    lease = pool.client(pool.add("secret")).ask("w")
    for method, path in routes(pool):
        if "{" in path:
            url = path.format(name="secret", trial_id=lease.trial_id, number=lease.number)
            answer = pool.request(method, url, mine, json=BODIES.get(path.rpartition("/")[2], {}))
            assert answer.status_code == (403 if path.endswith("token") else 404), path
    for path in ("/api/tenants", "/api/trials", "/api/views/pool", "/api/tenants/secre"):
        assert "secret" not in pool.request("GET", path, mine).text
    client = pool.client(mine)
    for request in (lambda: client.ask("w", "secret"), lambda: client.trials("secret")):
        with pytest.raises(ApiError, match="reaches no such tenant"):
            request()
    assert client.ask("w").tenant == "mine"
    assert not lease.should_stop()


def test_only_the_operator_creates_tenants_and_sets_their_claims(pool):
    token = pool.add("a")
    assert pool.request("POST", "/api/tenants", token, json=TENANT).status_code == 403
    with pytest.raises(ApiError, match="Only the operator may change budget, weight"):
        pool.client(token).update_tenant("a", weight=9, budget=None)
    assert pool.operator.update_tenant("a", weight=9)["settings"]["weight"] == 9


def test_tokens_are_stored_hashed_and_a_new_one_replaces_the_old(pool):
    old = pool.add("a")
    new = pool.operator.issue_token("a")
    assert pool.request("GET", "/api/me", old).status_code == 401
    assert pool.request("GET", "/api/me", new).json() == {"tenant": "a", "entry_points": ["train"]}
    stored = b"".join(file.read_bytes() for file in pool.directory.iterdir() if file.is_file())
    assert not any(token.encode() in stored for token in (old, new, pool.token))


def test_no_request_names_a_command_a_path_or_a_class(serve, tmp_path):
    pool = serve("workers = 1")
    pool.add("a")
    changeable = [
        ({"entry_point": str(tmp_path / "train.py")}, "names in the pool file"),
        ({"entry_point": "train.py"}, "names in the pool file"),
        ({"backend_options": {"image": "x"}}, "no such key"),
        ({"searcher": "collections:Counter"}, "must be one of"),
        ({"rule": {"kind": "collections:Counter"}}, "must be one of"),
        ({"model": {"kind": "collections:Counter"}}, "must be one of"),
        ({"searcher": {"kind": "syne_tune", "options": {"path": "x"}}}, "must be one of"),
        ({"searcher": {"kind": "absent"}}, "must be one of"),
    ]
    fixed = [
        ({"config_space": {"st_checkpoint_dir": "x"}}, "st_"),
        ({"config_space": {"st": "x"}}, "st_"),
        ({"config_space": {"tenant=a": 1}}, "must be a letter"),
        ({"resource_attr": "epoch", "max_resource": 3, "max_resource_attr": "st_checkpoint_dir"}, "st_"),
        ({"entry_point": "train", "config_space": {"out": {"choice": ["a", "../b"]}}}, "look like a path"),
        ({"entry_point": "train", "name": "../b"}, "look like a path"),
    ]
    answers = [(pool.request("POST", "/api/tenants", json=TENANT | bad), why) for bad, why in changeable + fixed]
    answers += [(pool.request("PATCH", "/api/tenants/a", json=bad), why) for bad, why in changeable]
    for answer, why in answers:
        assert (answer.status_code, why in answer.json()["detail"]) == (422, True), answer.text
    assert [tenant["name"] for tenant in pool.operator.tenants()] == ["a"]


def test_bodies_are_limited(pool):
    for content, status, why in [
        (b" " * (MAX_BODY_BYTES + 1), 413, "1,000,000 bytes"),
        (iter([b" " * MAX_BODY_BYTES, b"{}"]), 413, "1,000,000 bytes"),
        (b"[" * 17 + b"]" * 17, 400, "16 deep"),
        (b"[" * 100_000, 400, "not valid JSON"),
        (b'{"weight": NaN}', 400, "not valid JSON"),
        (b'{"weight": 1e999}', 400, "not valid JSON"),
        (b'{"name": "\\ud800"}', 400, "not valid JSON"),
        (b"{}", 422, "name is missing"),
    ]:
        answer = pool.request("POST", "/api/tenants", content=content)
        assert (answer.status_code, why in answer.json()["detail"]) == (status, True), answer.text


def test_each_token_has_its_own_rate(pool):
    token, now = pool.add("a"), [0.0]
    pool.service.rate = RateLimit(0.5, lambda: now[0])
    answers = [pool.request("GET", "/api/me", token) for _ in range(3)]
    assert [answer.status_code for answer in answers] == [200, 200, 429]
    assert answers[-1].headers["Retry-After"] == "2"
    assert pool.request("GET", "/api/me").status_code == 200
    now[0] = 2.0
    assert pool.request("GET", "/api/me", token).status_code == 200
