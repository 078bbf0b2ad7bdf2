"""What the server makes of uploads, whatever client sends them."""

import gzip
import os
import socket
import tarfile

import pytest

from mmt_scheduler.runtime.pool_file import PoolFile
from mmt_scheduler.web.submissions import MAX_ENTRIES
from tests.processes import wait_for
from tests.served import TRAIN, require_sandbox, tar_of, tenant_table

FILES = {"pool.toml": tenant_table(), "train.py": TRAIN}
ACCEPTS = 'workers = 1\naccept_code = true\nupload_limit = "100 kB"\n'
WAIVED = f"{ACCEPTS}[backend]\nsandbox = false"


def test_code_is_off_unless_the_operator_accepts_it(serve):
    pool = serve("workers = 1")
    for token in (pool.token, pool.member("ann"), pool.add("a")):
        assert pool.submit(token, tar_of(FILES)).status_code == 403
    assert not pool.stored()


def test_accepted_code_has_a_sandbox_unless_that_is_waived_by_name(tmp_path, monkeypatch):
    def backend(text):
        (tmp_path / "pool.toml").write_text(text)
        pool = PoolFile(tmp_path / "pool.toml")
        return pool.tuner(pool.scheduler()).trial_backend

    require_sandbox()
    assert [backend(text).sandbox for text in (ACCEPTS, WAIVED, "")] == [True, False, False]
    with pytest.raises(ValueError, match="this kind has none; sandbox = false waives that"):
        backend(f'{ACCEPTS}[backend]\nkind = "ray"')
    (tmp_path / "runs/pool/submitted").mkdir(parents=True)
    assert backend("").sandbox  # for the code that it took earlier
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match="needs bwrap"):
        backend(ACCEPTS)


def test_a_bad_archive_is_refused_and_leaves_nothing(serve, tmp_path):
    pool = serve(WAIVED)
    token, whole, link = pool.member("ann"), tar_of(FILES), tarfile.SYMTYPE
    for content, status, why in [
        (tar_of({**FILES, "../out": ""}), 422, "leads out"),
        (tar_of({**FILES, f"{tmp_path}/out": ""}), 422, "leads out"),
        (tar_of(FILES, ("out", link, str(tmp_path))), 422, "leads out"),
        (tar_of(FILES, ("a/out", link, "../..")), 422, "leads out"),
        (tar_of(FILES, ("here", link, "."), ("out", link, "here/..")), 422, "leads out"),
        (tar_of({**FILES, "link/out": ""}, ("link", link, "..")), 422, "clashes"),
        (tar_of(FILES, ("here", link, "."), ("here/out", link, "..")), 422, "clashes"),
        (tar_of(FILES, ("hard", tarfile.LNKTYPE, "../../../journal.sqlite")), 422, "must be a file"),
        (tar_of(FILES, ("pipe", tarfile.FIFOTYPE, "")), 422, "must be a file"),
        (tar_of({"a/" * 70 + "deep": ""}), 422, "64 deep"),
        (tar_of({"a" * 300: ""}), 422, "too long"),
        (tar_of({"a" * 100_000: ""}), 422, "header is too long"),
        (tar_of({**FILES, "big": "0" * 100_001}), 413, "upload_limit"),
        (tar_of({"bomb": "0" * 10_000_000}, mode="w:gz"), 413, "upload_limit"),
        (whole[:1024], 422, "not a whole tar file"),
        (gzip.compress(whole)[:60], 422, "not a whole tar file"),
        (b"", 422, "not a whole tar file"),
        (b"PK" * 1000, 422, "not a whole tar file"),
        (tar_of({"train.py": TRAIN}), 422, "no such file"),
    ]:
        answer = pool.submit(token, content)
        assert (answer.status_code, why in answer.text) == (status, True), answer.text
        assert not pool.stored()
    assert not [*tmp_path.rglob("out"), *pool.operator.tenants()]
    assert pool.request("GET", "/api/submissions", token).json() == {"size": 100_000, "entries": MAX_ENTRIES}


def test_an_upload_is_refused_by_its_length_and_one_that_breaks_off_is_removed(serve):
    pool = serve(WAIVED)
    token = pool.member("ann")

    def begin(length):
        connection = socket.create_connection(("127.0.0.1", int(pool.url.rpartition(":")[2])))
        head = f"POST /api/submissions HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\nContent-Length: {length}"
        connection.sendall(f"{head}\r\n\r\n".encode())
        return connection

    with begin(10**10) as connection:
        assert b" 413 " in connection.recv(100)
    with begin(50_000) as connection:
        connection.sendall(tar_of(FILES)[:1024])
        wait_for(pool.stored)
        assert pool.submit(token, tar_of(FILES)).status_code == 429
    wait_for(lambda: not pool.stored())


def test_a_submitted_tenant_names_nothing_outside_its_folder(serve, tmp_path):
    pool = serve(WAIVED)
    token, function = pool.member("ann"), 'entry_point = "train:train"\n'
    for more, why in [
        (f'entry_point = "{tmp_path}/train.py"', "within the folder"),
        ('entry_point = "../../../../../train.py"', "within the folder"),
        ('entry_point = "os:system"', "no such module"),
        ('entry_point = "tests.served:wheel"', "no such module"),
        (f'{function}cwd = ".."', "within the folder"),
        (f'{function}CWD = "~"', "within the folder"),
        (f'{function}python = "/bin/sh"', "cannot set it"),
        (f"{function}backend_options = {{}}", "cannot set it"),
        (f'{function}rule = "train:train"', "must be one of"),
        (f'{function}model = {{ kind = "train:train" }}', "must be one of"),
        (f"{function}weight = 9", "only the operator"),
        (f'{function}cost_attr = "loss"', "only the operator"),
        (f"{function}decision_seconds = 99", "only the operator"),
        (f"{function}finish_seconds = 1e9", "at most 600"),
    ]:
        answer = pool.submit(token, tar_of(FILES | {"pool.toml": tenant_table("good") + tenant_table("bad", more)}))
        assert (answer.status_code, why in answer.text) == (422, True), answer.text
        assert answer.json()["detail"].startswith("pool.toml, line ")
        assert not pool.stored()
    assert not pool.operator.tenants()
    settings = 'history = "/etc/passwd"\npolicy = "train:train"\n'  # which are the operator's, and so not read
    assert pool.submit(token, tar_of(FILES | {"pool.toml": settings + tenant_table()})).json()["added"] == ["mine"]


def test_submitting_again_adds_what_is_new_and_changes_nothing_that_runs(serve):
    pool = serve(WAIVED)
    ann, bob = pool.member("ann"), pool.member("bob")
    pool.operator.update_member("ann", timeout=60)
    assert [pool.submit(ann, tar_of(FILES)).json()["kept"] for _ in range(2)] == [[], ["mine"]]
    edited = FILES | {"train.py": TRAIN + "# edited"}
    for token, why in ((ann, "keeps its code; to run this version, give it a new name"), (bob, "somebody else's")):
        answer = pool.submit(token, tar_of(edited))
        assert (answer.status_code, why in answer.text) == (409, True)
    assert len(pool.stored()) == 1
    answer = pool.submit(ann, tar_of(edited | {"pool.toml": tenant_table() + tenant_table("next")})).json()
    assert (answer["added"], answer["kept"], len(answer["notes"]), len(pool.stored())) == (["next"], ["mine"], 1, 2)
    pool.operator.update_member("ann", hold=True)
    assert pool.submit(ann, tar_of(FILES)).status_code == 403


def test_a_download_follows_nothing_out_of_the_checkpoint(serve, tmp_path):
    pool = serve(WAIVED)
    token = pool.member("ann")
    pool.submit(token, tar_of(FILES))
    best = pool.ended("mine")["best"]["trial_id"]
    folder = pool.directory / "trials" / str(best) / "checkpoints"
    (folder / "inner").mkdir()
    (folder / "inner/latest").symlink_to("../model")
    (folder / "tokens").symlink_to(pool.directory / "tokens.sqlite")
    (folder / "up").symlink_to("../../..")
    os.mkfifo(folder / "pipe")
    answer = pool.request("GET", f"/api/trials/{best}/checkpoint", token)
    (tmp_path / "checkpoint.tar").write_bytes(answer.content)
    with tarfile.open(tmp_path / "checkpoint.tar") as archive:
        assert (archive.getnames(), answer.headers["Checkpoint-Left-Out"]) == (["inner", "model", "inner/latest"], "3")
    folder.rename(folder.with_name("elsewhere"))
    folder.symlink_to(pool.directory)
    assert pool.request("GET", f"/api/trials/{best}/checkpoint", token).status_code == 404
