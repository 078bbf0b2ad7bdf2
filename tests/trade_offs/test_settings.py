import numpy as np
import pytest

from mmt_scheduler.pool.description import describe, tenant_from
from tests.toys import plain_tenant, tenant

TWO = {"metric": ["loss", "size"]}


@pytest.mark.parametrize(
    ("text", "within", "beyond"),
    [
        ("size <= 20", [-1, 20], [20.1]),
        ("size<20", [19.9], [20]),
        ("2e1 >= size", [20], [21]),
        ("valid/top 5 > -0.5", [0], [-0.5]),
        ("1 < size ≤ 5", [1.1, 5], [1, 6]),
    ],
)
def test_limits_as_people_write_them(text, within, beyond):
    goals = plain_tenant(limits=[text]).goals
    assert goals.names[1] in ("size", "valid/top 5")
    losses = np.array([[0.0, goals.signs[1] * value] for value in within + beyond])
    assert goals.excesses(losses).any(axis=1).tolist() == [False] * len(within) + [True] * len(beyond)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": []}, r"metric=\[\].*1 to 4 names"),
        ({"metric": list("abcde")}, "1 to 4 names"),
        ({"metric": ["a", 3]}, r"metric\[1\]=3"),
        ({"metric": ["a", "a"]}, "twice"),
        ({"metric": ["worker_seconds", "loss"]}, "put 'worker_seconds' after it"),
        ({"metric": ["loss", "epoch"]}, "resource_attr='epoch'.*differ from metric"),
        ({"metric": ["loss", "st_tuner_time"]}, "begins with st_"),
        (TWO | {"mode": ["min"]}, r"mode=\['min'\].*a list of 2"),
        (TWO | {"mode": ["min", "maximum"]}, "did you mean 'max'"),
        (TWO | {"reference": {"sise": 1}}, "did you mean 'size'"),
        (TWO | {"reference": [1]}, "list one for each"),
        (TWO | {"reference": [1, float("nan")]}, r"reference\['size'\]=nan"),
        (TWO | {"tolerance": 0.1}, "tolerance=0.1.*has several"),
        (TWO | {"searcher": "ucb"}, "searcher='ucb'.*one metric alone"),
        (TWO | {"command": ["go"], "report_pattern": r"(?P<epoch>\d) (?P<loss>\d)"}, "size"),
        ({"reference": [1]}, "several metrics"),
        ({"limits": "size <= 2"}, "must be a list"),
        ({"limits": ["size <= 2"] * 9}, "at most 8"),
        ({"limits": ["size <= 2"], "rule": "median"}, "rule='median'"),
        ({"limits": ["size <= 2", "size > 2"]}, "no value meets both"),
        ({"limits": ["x <= 0.5"]}, "`constraints` restrict hyperparameters"),
        ({"limits": ["epoch <= 3"]}, "differ from limits"),
        *(
            ({"limits": [text]}, r"limits\[0\].*compare a reported name")
            for text in (3, "", "size", "size == 2", "size =< 2", "size <= nan", "1 < 2", "a < b", "a < 1 < b", "< 2")
        ),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tenant(**options)


def test_one_mode_serves_all_and_settings_survive_as_plain_data():
    ours = plain_tenant(metric=("a", "b", "c"), mode="max", reference=(None, 2, None), limits=("d < 1",))
    goals = tenant_from(describe(ours)).goals
    assert (goals.names, goals.signs, goals.references[1]) == (list("abcd"), [-1, -1, -1, 1], -2)
