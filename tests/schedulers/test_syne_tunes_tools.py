"""What Syne Tune's users do with a tuner once it has run."""

import shutil

import pytest
from syne_tune import StoppingCriterion, Tuner
from syne_tune.experiments import load_experiment
from syne_tune.tuner_callback import TunerCallback

from mmt_scheduler import MultiTenantScheduler, PoolTuner
from mmt_scheduler.backends import LocalBackend, SimulatedBackend, SimulatedTime
from mmt_scheduler.journal import JournalError, read_state
from tests.toys import At, curve_of, plain_tenant, tenant

CURVES = {"acc": curve_of(metric="acc", factor=-1), "loss": curve_of()}


def by_metric(name, **options):
    return tenant(name, metric=name, mode="max" if name == "acc" else "min", max_trials=5, **options)


@pytest.mark.parametrize("names", [("acc", "loss"), ("loss", "acc")])
@pytest.mark.parametrize("kind", [Tuner, PoolTuner])
def test_each_metric_has_its_own_mode(kind, names, capsys):
    scheduler = MultiTenantScheduler(map(by_metric, names), random_seed=0)
    tuner = kind(SimulatedBackend(CURVES), scheduler, StoppingCriterion(), 2, callbacks=[SimulatedTime()])
    tuner.run()
    if kind is Tuner:
        assert f"{names[0]}: best {scheduler.best(names[0]).value} for" in capsys.readouterr().out
    for name in names:
        best = scheduler.best(name).trial_id
        assert load_experiment(tuner.name).best_config(name)["trial_id"] == best == tuner.best_config(name)[0]


def test_a_metric_that_joins_later_has_its_mode_too():
    scheduler = MultiTenantScheduler([by_metric("acc")], random_seed=0)
    assert scheduler.metric_mode() == "max"
    joins = At({3: lambda: scheduler.add_tenant(by_metric("loss"))})
    tuner = PoolTuner(SimulatedBackend(CURVES), scheduler, callbacks=[joins])
    tuner.run()
    assert load_experiment(tuner.name).best_config("loss")["trial_id"] == scheduler.best("loss").trial_id


def saved_half_way(directory):
    scheduler = MultiTenantScheduler([tenant(max_trials=12)], random_seed=0)
    stop = StoppingCriterion(max_wallclock_time=9.5)
    return PoolTuner(SimulatedBackend(curve_of()), scheduler, stop, 2, directory=directory, save_tuner=True)


@pytest.mark.parametrize("named", [True, False])
def test_a_loaded_pool_tuner_continues_in_its_directory(named, tmp_path):
    tuner = saved_half_way(tmp_path / "run" if named else None)
    tuner.run()
    loaded = Tuner.load(str(tuner.tuner_path))
    loaded.stop_criterion, loaded.keep_alive = None, False
    loaded.run()
    study = read_state(tuner.tuner_path).study("a")
    assert (loaded.tuner_path, len(study.ledger.trials), study.state) == (tuner.tuner_path, 12, "finished")
    assert load_experiment(tuner.tuner_path.name, local_path=tuner.tuner_path.parent).results.trial_id.nunique() == 12


class SavesOnce(TunerCallback):
    def __init__(self, tuner, folder):
        self.tuner, self.folder = tuner, folder

    def on_loop_end(self):
        if not any(self.folder.iterdir()):
            self.tuner.save(self.folder)


def test_a_pool_tuner_saved_among_running_scripts_catches_up_with_its_journal(write_script, tmp_path):
    script = write_script("report(loss=float(args.x))")
    scheduler = MultiTenantScheduler([plain_tenant(entry_point=script, max_trials=2)], random_seed=0)
    tuner = PoolTuner(LocalBackend(scheduler.tenants), scheduler, directory=tmp_path / "run", sleep_time=0.01)
    (tmp_path / "early").mkdir()
    tuner.callbacks.append(SavesOnce(tuner, tmp_path / "early"))
    tuner.run()
    loaded = Tuner.load(tmp_path / "early")
    assert loaded.scheduler.trials().state.tolist() == ["running"]
    loaded.scheduler.update_tenant("a", max_trials=3)
    loaded.run()
    assert loaded.scheduler.trials().state.tolist() == ["completed"] * 3


def test_a_loaded_pool_tuner_whose_run_has_moved_says_so(tmp_path):
    saved_half_way(tmp_path / "run").run()
    shutil.move(tmp_path / "run", tmp_path / "moved")
    with pytest.raises(JournalError, match=r"no longer in .*run"):
        Tuner.load(tmp_path / "moved").run()
    assert not (tmp_path / "run").exists()
