import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from mmt_scheduler.web import ApiError
from mmt_scheduler.web.limits import MAX_BODY_BYTES, RateLimit
from tests.served import TRAIN, tar_of, tenant_table

TENANT = {"name": "new", "metric": "loss", "config_space": {"x": {"uniform": [0, 1]}}}
BODIES = {"queue": {"config": {}}, "correct": {"value": 1}, "measurements": {"value": 1}}


def routes(pool):
    paths = pool.request("GET", "/openapi.json", token="").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods]


def test_every_data_route_needs_a_token(pool):
    for method, path in [*routes(pool), *(("GET", f"/api/views/{view}") for view in ("pool", "tenant", "trial"))]:
        for token in ("", "mmt_wrong"):
            assert pool.request(method, re.sub(r"{\w+}", "0", path), token).status_code == 401, path
    assert pool.request("GET", "/docs").status_code == 404


@pytest.mark.parametrize("role", ["tenant", "member"])
def test_a_token_reaches_nothing_of_another(serve, role):
    pool = serve("workers = 1\naccept_code = true\n[backend]\nsandbox = false")
    owner, mine = pool.member("secret"), pool.member("me")
    files = {"pool.toml": tenant_table("secret-code"), "train.py": TRAIN}
    assert pool.submit(owner, tar_of(files)).status_code == 200
    trained = pool.ended("secret-code")["best"]["trial_id"]
    for token, name in ((owner, "secret"), (mine, "mine")):
        created = pool.client(token).create_tenant(name, TENANT["config_space"], metric="loss")
    mine = mine if role == "member" else created["token"]
    lease = pool.client(owner).ask("w", "secret")
    for part in ("log", "checkpoint"):
        assert pool.request("GET", f"/api/trials/{trained}/{part}", owner).status_code == 200

    for method, path in routes(pool):
        if "{" in path:
            url = path.format(name="secret", trial_id=trained, number=lease.number)
            answer = pool.request(method, url, mine, json=BODIES.get(path.rpartition("/")[2], {}))
            is_forbidden = path.endswith("token") and (role == "tenant" or "members" in path)
            assert answer.status_code == (403 if is_forbidden else 404), path
        elif method == "GET" and path != "/api/report":  # which is slow, and has a test of its own
            for query in ("", "?tenant=secret-code"):
                answer = pool.request(method, path + query, mine)
                assert answer.status_code in (403, 404) or "secret" not in answer.text, path
    assert "secret" not in pool.request("GET", "/api/views/pool", mine).text
    for view in ("tenant?name=secret", f"trial?trial={trained}"):
        assert pool.request("GET", f"/api/views/{view}", mine).status_code == 404
    assert pool.request("POST", "/api/token", mine, json={}).status_code == 403
    client = pool.client(mine)
    with pytest.raises(ApiError, match="reaches no such tenant"):
        client.ask("w", "secret")
    own = client.ask("w", "mine").trial_id
    view = pool.request("GET", f"/api/views/trial?trial={own}&compare={trained}", mine).json()
    assert [trial["id"] for trial in view["trial"]["shown"]] == [own]
    assert not lease.should_stop()


def test_a_member_takes_no_share_no_name_and_no_work_of_others(pool):
    client = pool.client(pool.member("ann"))
    pool.add("taken")
    wide = {name: {"finrange": [0, 1, 60_000]} for name in "xy"}
    for attempt, complaint in [
        (lambda: client.create_tenant("a", {}, metric="loss", weight=9), "Only the operator may set weight"),
        (lambda: client.create_tenant("taken", {}, metric="loss"), "somebody else's"),
        (lambda: client.update_member("ann", weight=9), "Only the operator"),
        (lambda: client.create_tenant("a", wide, metric="m"), "together"),
        (lambda: client.ask("w"), "must name its tenant"),
    ]:
        with pytest.raises(ApiError, match=complaint):
            attempt()
    assert client.create_tenant("a", TENANT["config_space"], metric="loss", budget=5)["tenant"]["member"] == "ann"
    assert client.update_tenant("a", budget=None)["settings"]["budget"] is None


def test_a_token_lifts_neither_the_operators_pause_nor_the_operators_limits(pool):
    client = pool.client(pool.add("a", max_trials=5, timeout=60))
    assert pool.operator.pause_tenant("a")["held"]
    for attempt in (
        lambda: client.resume_tenant("a"),
        lambda: client.update_tenant("a", timeout=None),
        lambda: client.update_tenant("a", max_trials=6),
    ):
        with pytest.raises(ApiError, match=r"operator.*403"):
            attempt()
    assert client.update_tenant("a", max_trials=2)["ceilings"] == {"max_trials": 5, "timeout": 60}
    assert client.update_tenant("a", max_trials=5)["state"] == "paused"
    assert pool.operator.resume_tenant("a")["state"] == "active"
    entries = pool.request("GET", "/api/changes?tenant=a").json()
    assert {entry["via"] for entry in entries} == {"HTTP from 127.0.0.1"}
    assert [(entry["actor"], entry["action"]) for entry in entries] == [
        *(("operator", action) for action in ("add", "token", "pause")),
        *[("tenant a", "set")] * 2,
        ("operator", "resume"),
    ]


def test_metrics_are_for_the_operator_and_for_a_token_that_reads_nothing_else(pool):
    member = pool.member("ann")
    pool.client(member).create_tenant("a", TENANT["config_space"], metric="loss")
    pool.operator.ask("w")
    monitor = pool.request("POST", "/api/token", json={"metrics": True}).json()["token"]
    families = text_string_to_metric_families(pool.request("GET", "/metrics", monitor).text)
    samples = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert samples["mmt_leases",] == samples["mmt_trials", "ann", "running"] == samples["mmt_decisions_total",] == 1
    assert (samples["mmt_tenants", "ann", "active"], samples["mmt_tenants", "", "active"]) == (1, 0)
    assert pool.request("GET", "/metrics", member).status_code == 403
    for method, path in [*routes(pool), ("GET", "/api/views/pool")]:
        assert path == "/metrics" or pool.request(method, re.sub(r"{\w+}", "0", path), monitor).status_code == 403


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
