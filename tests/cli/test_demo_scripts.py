import importlib
import sys

import pytest
from syne_tune.report import retrieve

from mmt_scheduler.backends.arguments import to_arguments

IN_EPOCHS = [
    ("digits_mlp", "accuracy", {"learning_rate": 0.01, "units": 16, "alpha": 1e-4, "activation": "relu"}),
    ("diabetes_boosting", "rmse", {"learning_rate": 0.05, "max_depth": 2, "subsample": 0.5}),
    ("cancer_forest", "log_loss", {"max_features": 0.2, "min_samples_leaf": 2, "criterion": "gini"}),
]


@pytest.fixture
def run(monkeypatch, capsys):
    def reports(script, **config):
        monkeypatch.setattr(sys, "argv", [script, *to_arguments({**config, "tenant": "any"})])
        importlib.import_module(f"mmt_scheduler.cli.demo.{script}").main()
        return retrieve(capsys.readouterr().out.splitlines())

    return reports


@pytest.mark.parametrize(("script", "metric", "config"), IN_EPOCHS)
def test_resuming_from_a_checkpoint_gives_the_uninterrupted_curve(run, tmp_path, script, metric, config):
    def curve(epochs, directory):
        reports = run(script, **config, epochs=epochs, st_checkpoint_dir=tmp_path / directory)
        return [(report["epoch"], report[metric]) for report in reports]

    whole = curve(3, "whole")
    assert [epoch for epoch, _ in whole] == [1, 2, 3]
    assert curve(1, "pieces") + curve(3, "pieces") == whole
    assert curve(3, "pieces") == whole[-1:]  # Never a silent exit.


def test_the_svm_reports_once(run, tmp_path):
    [report] = run("wine_svm", C=1, gamma=0.05, st_checkpoint_dir=tmp_path)
    assert report["f1"] > 0.9
