"""The pools of recorded runs, on small made-up files of the same form, and the peers that they are run against."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from syne_tune.config_space import choice, loguniform, ordinal

from benchmarks.harness.methods import factory_of
from benchmarks.harness.methods.spaces import centre_of, numbered
from benchmarks.harness.problems import Curve, Pool, Task
from benchmarks.harness.runner import score_of
from benchmarks.harness.workloads import hpobench, mixed, nmt
from benchmarks.harness.workloads.files import read_plain_pickle
from mmt_scheduler.space import Space

SPACE = {"rate": loguniform(1e-4, 1), "width": ordinal([8, 16, 32, 64], kind="equal"), "kind": choice(list("abc"))}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    cells = itertools.product(*(range(len(values)) for values in hpobench.VALUES.values()))
    car = {"".join(map(str, c)): {"val_acc": [c[4] + run for run in range(5)], "train_time": [c[1]] * 5} for c in cells}
    records = [
        {
            "task": "scratch",
            "dataset_name": "robust19-en-ja",
            "hyperparams": dict(zip(nmt.CURVE_KEYS, (10, layers, width, 1024, 0.001), strict=True)),
            "perplexity_curve": [layers + width / 256 + 100 / step for step in range(1, 1 + 10 * layers)],
        }
        for layers, width in [(2, 256), (2, 512), (4, 256), (4, 1024), (6, 512)]
    ]
    for name, content in (("hpobench/car.pkl", car), ("hpo_nmt/lc_datasets/nmtlc.pkl", records)):
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_bytes(pickle.dumps(content))
    return folder


def test_hpobench_draws_repeats_and_scores_their_mean_against_the_median_of_the_cut_grid(data):
    task = hpobench.ordered_task("car", 0, data)
    widths = [hpobench.VALUES["width"].index(width) for width in task.config_space["width"].categories]
    config = Space(task.config_space).middle | {"width": hpobench.VALUES["width"][widths[0]], "batch_size": 25}
    assert 6 <= len(widths) < 10 and task.curve(config) == ([widths[0] + 2], [4])
    assert {task.draw(config, repeat).values[0] - widths[0] for repeat in range(40)} == set(range(5))
    assert (task.regret(widths[-1] + 2), task.regret(np.median(widths) + 2)) == (0, 1)


def test_nmt_thins_long_curves_and_fills_missing_cells(data):
    task = nmt.perplexity_task("en-ja", data)
    short, long, missing = (task.curve({"num_layers": n, "model_size": w}) for n, w in [(2, 256), (4, 256), (6, 1024)])
    assert (len(short.values), len(long.values), long.values[0], long.values[-1]) == (20, 27, 105, 7.5)
    assert short.seconds[0] < long.seconds[0] < missing.seconds[0] and missing.values[0] == 108
    slow = nmt.slow_task("en-ja", 0, data)
    assert slow.curve({"num_layers": 4, "model_size": 1024}).values[-1] == 10.5


def test_a_mixed_pool_shares_no_name_and_its_tenants_can_be_tuned_apart(data, monkeypatch):
    families = dict.fromkeys("ab", lambda seed, data: nmt.perplexity_task("en-ja", data))
    monkeypatch.setattr(mixed, "FAMILIES", families)
    first, second = mixed.mixed_pool(0, data).tasks
    assert first.metric != second.metric and not first.config_space.keys() & second.config_space.keys()
    assert 5 < first.curve(Space(first.config_space).middle).seconds[-1] < 400
    lone = mixed.lone_pool(0, data)
    assert [len(part.tasks) for part in lone.parts] == [1, 1]
    assert score_of(numbered(lone), factory_of("random.by_time"), 0).curve[-1] < 0.5


def test_a_pickle_that_names_a_class_is_refused(tmp_path):
    (tmp_path / "table.pkl").write_bytes(pickle.dumps([range(3)]))
    with pytest.raises(ValueError, match=r"must be a pickle of plain data: it names builtins\.range"):
        read_plain_pickle(tmp_path / "table.pkl")


def toy_pool(started):
    def curve(config):
        started.append(config)
        loss = np.log10(config["rate"] / 0.1) ** 2 + 8 / config["width"] + (config["kind"] != "b")
        return Curve(loss + 1 / np.arange(1, 8), np.arange(1.0, 8))

    return numbered(Pool((Task("toy", SPACE, "loss", "min", "step", 9, curve, 0.0, 9.0),), 2, 110, 0))


def test_peers_have_our_centre():
    started = []
    toy_pool(started).tasks[0].curve(centre_of(toy_pool([]).tasks[0]))
    assert started == [Space(SPACE).middle]


@pytest.mark.parametrize(
    ("peer", "needs"),
    [
        ("optuna", "optuna"),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [("optuna_gp", "torch"), ("flaml", "flaml"), ("smac", "smac")]
        ),
    ],
)
@pytest.mark.parametrize("has_curves", [True, False])
def test_a_peer_starts_at_the_centre_and_its_model_takes_over(peer, needs, has_curves):
    pytest.importorskip(needs)
    started = []
    pool = toy_pool(started)
    if not has_curves:
        [task] = pool.tasks
        last = lambda config: Curve(*(part[-1:] for part in task.curve(config)))  # noqa: E731
        pool = replace(pool, tasks=(replace(task, resource_attr=None, max_resource=1, curve=last),))
    score = score_of(pool, factory_of(f"{peer}.by_time"), 0)
    assert started[0] == pytest.approx(Space(SPACE).middle | {"tenant": "toy"}) and 0 < score.modelled < score.trials
    assert score.curve[-1] < 2
