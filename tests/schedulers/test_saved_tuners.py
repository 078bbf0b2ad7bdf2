"""What the first release pickled is loaded, and goes on."""

import gzip
import sys
from pathlib import Path

import dill
import pandas as pd
import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.config_space import choice

from mmt_scheduler import Tenant
from tests.schedulers.fixtures.make_saved_tuners import CURVE, SCRIPT, SPACE

FIXTURES = Path(__file__).parent / "fixtures" / "saved-0.1"

pytestmark = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a saved Tuner holds Python 3.11's bytecode")


def saved(name):
    return gzip.decompress((FIXTURES / f"{name}.dill.gz").read_bytes())


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("SYNETUNE_FOLDER", str(tmp_path))

    def load(name):
        (tmp_path / name).mkdir()
        (tmp_path / name / "tuner.dill").write_bytes(saved(name))
        tuner = Tuner.load(str(tmp_path / name))
        tuner.trial_backend_path = str(tmp_path / name)  # It was saved on another machine.
        if (FIXTURES / f"{name}.csv").exists():
            before = pd.read_csv(FIXTURES / f"{name}.csv")
            pd.testing.assert_frame_equal(tuner.scheduler.trials()[list(before)], before, check_dtype=False)
        return tuner

    return load


def go_on(tuner, trials):
    tuner.stop_criterion = StoppingCriterion(max_num_trials_started=trials)
    tuner.run()


@pytest.mark.parametrize("name", ["pool", "mobster", "mm-gp-ei"])
def test_a_scheduler_keeps_its_results_and_goes_on(load, name):
    tuner = load(name)
    before = tuner.scheduler.trials().set_index("trial_id")
    go_on(tuner, 25)
    after = Tuner.load(str(tuner.tuner_path)).scheduler.trials()
    assert len(after) > len(before) + 5 and "failed" not in set(after["state"])
    assert not after.filter(regex="^(config_|tenant)").duplicated().any()
    ended = before.query("state in ('completed', 'stopped')")
    assert after.set_index("trial_id")["value"][ended.index].equals(ended["value"])


def test_a_paused_trial_is_resumed_under_its_own_id(load):
    tuner = load("mobster")
    paused = tuner.scheduler.trials().set_index("trial_id").query("state == 'paused'")["last_resource"]
    go_on(tuner, 45)
    assert (tuner.scheduler.trials().set_index("trial_id")["last_resource"][paused.index] > paused).any()


def test_history_that_was_left_serves_a_tenant_that_joins(load):
    scheduler = load("pool").scheduler
    scheduler.add_tenant(Tenant("late", {"z": choice(SPACE["x"].categories)}, **CURVE))
    assert [tenant.name for tenant, _ in scheduler._pool._past] == ["a", "late"]


def test_a_pool_tuner_knows_its_directory(load):
    assert load("pool-tuner").tuner_path.parts[-2:] == ("results", "pool-tuner")


def test_a_searcher_within_syne_tunes_scheduler_goes_on(load):
    tuner = load("searcher")
    go_on(tuner, 25)
    tried = tuner.callbacks[0].dataframe().groupby("trial_id")["config_x"].first()
    assert len(tried) > 20 and tried.is_unique


def test_a_local_backend_runs_its_script_again(load, tmp_path):
    tuner = load("local")
    (tmp_path / "train.py").write_text(SCRIPT)
    tuner.trial_backend.set_entrypoint(tmp_path / "train.py")
    tuner.trial_backend.set_path(tuner.trial_backend_path)
    go_on(tuner, 7)
    trials = tuner.scheduler.trials()
    assert trials.query("trial_id > 3")["value"].notna().sum() >= 2 and "failed" not in set(trials["state"])


def test_other_backends_have_all_that_a_new_one_has(write_script, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    ray, sagemaker = dill.loads(saved("backends"))
    account = {"s3_uri": sagemaker.s3_uri, "image": "train:1", "role": "arn:aws:iam::123456789012:role/train"}
    for old, options in ((ray, {}), (sagemaker, account)):
        assert vars(old).keys() == vars(type(old)(write_script(""), **options)).keys()
        assert old.entrypoint_path().name == "train.py"
