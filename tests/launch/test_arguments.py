import argparse
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmt_scheduler import Tenant
from mmt_scheduler.launch.arguments import filled, to_flags, to_overrides
from mmt_scheduler.launch.environment import with_defaults
from mmt_scheduler.launch.plan import CHECKPOINT_DIR

CONFIG = {"step_size": 0.1, "augment": True, "mix": False}


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (["go", "{step_size}", "lr={step_size},{mix}"], ["go", "0.1", "lr=0.1,False"]),
        (["{flags}"], ["--step-size", "0.1", "--augment"]),
        (["{args}"], ["--step_size", "0.1", "--augment", "True", "--mix", "False"]),
        (["{overrides}"], ["step_size=0.1", "augment=true", "mix=false"]),
        (["out={checkpoint_dir}/x"], [f"out={CHECKPOINT_DIR}/x"]),
        (["${HOME} $1", '{"a": {"b": {step_size}}}', "{}"], ["${HOME} $1", '{"a": {"b": 0.1}}', "{}"]),
        (["{{print}}", '{{"a": {step_size}}}'], ["{print}", '{"a": 0.1}']),
        (["go", "--momentum={inactive}"], ["go"]),
    ],
)
def test_placeholders_are_filled(command, expected):
    Tenant("a", {**CONFIG, "inactive": 1}, metric="loss", command=command)
    assert filled(command, {**CONFIG, "epochs": 3}, [*CONFIG, "inactive"]) == expected


def test_a_value_is_not_filled_in_again():
    assert filled(["{a}", "{args}"], {"a": "{b}", "b": "{python}"}, "ab") == ["{b}", "--a", "{b}", "--b", "{python}"]


def test_argparse_reads_the_flags_back():
    parser = argparse.ArgumentParser()
    parser.add_argument("--weight-decay", type=float)
    parser.add_argument("--layers", type=int, nargs="+")
    parser.add_argument("--schedule")
    parser.add_argument("--augment", action="store_true")
    config = {"weight_decay": -1e-5, "layers": [8, 4], "schedule": None, "augment": np.False_}
    assert vars(parser.parse_args(to_flags(config))) == config


@pytest.mark.slow
@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.one_of(
        st.text("a1.,=' \"\\${}[]é-", max_size=6), st.sampled_from(["true", "Null", "1e3", 1e-7, None, [1, "a b"]])
    )
)
def test_hydra_reads_the_overrides_back(value):
    from omegaconf import OmegaConf

    [override] = to_overrides({"key": value})
    assert OmegaConf.to_container(OmegaConf.create({"key": _parsed(override)}), resolve=True) == {"key": value}


def _parsed(override):
    from hydra.core.override_parser.overrides_parser import OverridesParser

    return OverridesParser.create().parse_override(override).value()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": "sh go.sh"}, "command='sh go.sh' is not valid: it must be a list"),
        ({"command": ["go", "{step_siz}"]}, "no 'step_siz'.*did you mean 'step_size'"),
        ({"command": ["go {flags}"]}, "an argument by itself"),
        ({"command": ["go"], "entry_point": "a.py"}, "not both"),
        ({"command": ["go"], "own_workers": True}, "runs no script here"),
        ({"entry_point": lambda: 0}, re.escape("(config) or (config, trial)")),
        ({"entry_point": lambda config: (yield)}, "not yield"),
        ({"entry_point": 3}, "entry_point=3"),
        ({"report_pattern": "(unclosed"}, "must be a regular expression"),
        ({"report_pattern": r"(?P<los>\d+)"}, "needs a named group.*did you mean 'los'"),
        ({"env": {"A=B": "c"}}, "env='A=B'"),
        ({"cwd": 3}, "cwd=3"),
        ({"warm": "no"}, "warm='no'"),
        ({"finish_seconds": -1}, "finish_seconds=-1"),
    ],
)
def test_bad_programs_are_refused(settings, message):
    with pytest.raises(ValueError, match=f"Tenant 'a': .*{message}"):
        Tenant("a", CONFIG, metric="loss", **settings)


@pytest.mark.parametrize(
    ("env", "cpus", "inherited", "threads"),
    [
        ({}, 2.5, {}, "2"),
        ({}, 0.5, {}, "1"),
        ({}, None, {}, None),
        ({"OMP_NUM_THREADS": "7"}, 2, {}, "7"),
        ({}, 2, {"OMP_NUM_THREADS": "1"}, None),
    ],
)
def test_threads_follow_cpus_unless_the_user_set_them(env, cpus, inherited, threads):
    assert with_defaults(env, cpus, inherited).get("OMP_NUM_THREADS") == threads
