import re
from pathlib import Path

import pytest

from mmt_scheduler.pool.description import describe
from mmt_scheduler.runtime.pool_file import PoolFile

POOL = """\
workers = 2
directory = "runs/team"
checkpoint_cap = "20 GB"

[backend]
kind = "local"
env = { Threads = 1 }

[[tenant]]
name = "vision"
entry_point = "train.py"
metric = "Accuracy"
mode = "max"
searcher = "random"

[tenant.config_space]
LR = { loguniform = [1e-4, 1e-1] }

[[tenant]]
name = "churn"
entry_point = "./train.py"
metric = "loss"
weight = 2

[tenant.config_space]
depth = { randint = [1, 4] }
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "train.py").touch()

    def load(text, encoding="utf-8"):
        (tmp_path / "pool.toml").write_text(text, encoding)
        pool = PoolFile(tmp_path / "pool.toml")
        return pool, pool.tuner(pool.scheduler())

    return load


def test_a_file_becomes_a_tuner_with_paths_relative_to_it(load, tmp_path):
    pool, tuner = load(POOL)
    assert (tuner.n_workers, tuner.checkpoint_cap, tuner.tuner_path) == (2, 20 * 10**9, tmp_path / "runs/team")
    assert tuner.trial_backend.env == {"Threads": "1"}
    assert [Path(tenant.entry_point) for tenant in pool.tenants] == [tmp_path / "train.py"] * 2


def test_case_is_forgiven_in_our_words_and_kept_in_the_users(load):
    ours = r"workers|backend|kind|local|tenant|name|metric|mode|max|searcher|random|config_space|loguniform"
    pool, _ = load(re.sub(ours, lambda word: word[0].upper(), POOL), "utf-16")
    assert list(map(describe, pool.tenants)) == list(map(describe, load(POOL)[0].tenants))
    assert (pool.tenants[0].metric, list(pool.tenants[0].config_space)) == ("Accuracy", ["LR"])


def test_the_example_in_the_docs_loads(load):
    page = (Path(__file__).parents[2] / "docs/command-line.md").read_text("utf-8")
    pool, _ = load(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert [tenant.name for tenant in pool.tenants] == ["vision"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("workers", "wokers", "line 1: there is no key 'wokers'; did you mean 'workers'"),
        ("workers = 2", "workers = -1", "line 1: workers=-1 is not valid: it must be greater than or equal to 0"),
        ("workers = 2", "workers = 0", "the pool has workers = 0, so each tenant needs own_workers"),
        ("workers = 2", "workers = true", "line 1: workers=True is not valid"),
        ("workers = 2", "workers = 2\nWorkers = 3", "given twice"),
        ("workers = 2", 'policy = "fare"', "line 1: policy='fare'.*did you mean 'fair'"),
        ("workers = 2", 'history = "past.csv"', "line 1: the history .*past.csv does not exist"),
        ("workers = 2", 'history = { path = "past.csv" }', "line 1: history=.*has the key source"),
        ("workers = 2", "policy = " + "[" * 20 + "]" * 20, "nested at most"),
        ("workers = 2", "policy = " + "[" * 5000 + "]" * 5000, "nested at most"),
        ("20 GB", "20,5 GB", 'line 3: checkpoint_cap=.*such as "20 GB"'),
        ('"local"', '"locl"', r"line 6: in \[backend\]: kind='locl'.*did you mean 'local'"),
        ("env =", "envs =", r"line 7: in \[backend\]: there is no key 'envs'; did you mean 'env'"),
        ("env = { Threads = 1 }", 'python = "bin/python"', "line 7.*must be an executable"),
        ("weight", "wieght", "line 23: in tenant 'churn': there is no key 'wieght'; did you mean 'weight'"),
        ("weight", "workers", "line 23.*goes at the top of the file"),
        ("weight = 2", "weight = -2", "line 23: in tenant 'churn': weight=-2 is not valid"),
        ("weight = 2", "weight = 2,5", "line 23.*decimal point"),
        ("randint", "randin", "line 26: in tenant 'churn'.*did you mean 'randint'"),
        ("[1, 4]", "[4, 1]", "line 26: in tenant 'churn'.*lower must not be above upper"),
        ('name = "churn"\n', "", r"line 19: in \[\[tenant\]\] number 2: name"),
        ('"churn"', '"vision"', "line 20.*an earlier tenant has that name"),
        ("./train.py", "trian.py", "line 21.*there is no file.*did you mean 'train.py'"),
        ('entry_point = "./train.py"\n', "", "in tenant 'churn': entry_point.*is missing"),
        ("./train.py", r"scripts\train.py", "line 21.*forward slashes"),
        ("./train.py", r"C:\Users\me\train.py", "line 21.*forward slashes"),
        ("runs/team", r"runs\team", "line 2: directory=.*forward slashes"),
        ('"loss"', "\u201closs\u201d", "line 22.*curly quotes"),
        ('"loss"', "loss", "line 22.*text needs quotes"),
        ("[[tenant]]", "[tenant]", "line 19.*double brackets"),
        (POOL, "[tenant]\nname = 'one'", "line 1.*double brackets"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_refused_by_place_and_cause_before_anything_is_made(load, tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"pool.toml.*{message}"):
        load(POOL.replace(old, new))
    assert not (tmp_path / "runs").exists()
