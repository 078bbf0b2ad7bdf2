"""With each real library, a trial that is paused and resumed must learn what an undisturbed one does."""

import pytest
from syne_tune.config_space import uniform

from mmt_scheduler import MultiTenantScheduler, PoolTuner, Tenant, callbacks
from mmt_scheduler.backends import LocalBackend
from mmt_scheduler.journal import read_events
from mmt_scheduler.pool.events import Reported
from mmt_scheduler.rules import Step, Verdict

STEPS = 4


def table():
    from sklearn.datasets import load_diabetes

    x, y = load_diabetes(return_X_y=True)
    return x[:300], y[:300], x[300:], y[300:]


def with_xgboost(config):
    import xgboost as xgb

    x, y, x_valid, y_valid = table()
    settings, scores = {"eta": config["rate"], "max_depth": 2}, {}
    valid = [(xgb.DMatrix(x_valid, y_valid), "valid")]
    xgb.train(settings, xgb.DMatrix(x, y), STEPS, evals=valid, evals_result=scores, callbacks=[callbacks.xgboost()])
    print(scores["valid"]["rmse"])


def with_xgboost_estimator(config):
    import xgboost as xgb

    x, y, x_valid, y_valid = table()
    model = xgb.XGBRegressor(n_estimators=STEPS, learning_rate=config["rate"], callbacks=[callbacks.xgboost()])
    print(model.fit(x, y, eval_set=[(x_valid, y_valid)]).evals_result()["validation_0"]["rmse"])


def with_lightgbm(config):
    import lightgbm as lgb

    x, y, x_valid, y_valid = table()
    settings, scores = {"learning_rate": config["rate"], "metric": "rmse", "verbose": -1}, {}
    valid = [lgb.Dataset(x_valid, y_valid)]
    lgb.train(settings, lgb.Dataset(x, y), STEPS, valid, **callbacks.lightgbm(lgb.record_evaluation(scores)))
    print([float(score) for score in scores["valid_0"]["rmse"]])


def with_lightning(config):
    import lightning
    import torch

    class Model(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.layer, self.scores = torch.nn.Linear(10, 1), []

        def training_step(self, batch):
            return torch.nn.functional.mse_loss(self.layer(batch[0])[:, 0], batch[1])

        def validation_step(self, batch):
            self.scores.append(self.training_step(batch).sqrt().item())
            self.log("rmse", self.scores[-1])

        def configure_optimizers(self):
            optimiser = torch.optim.Adam(self.parameters(), config["rate"])
            return [optimiser], [torch.optim.lr_scheduler.ExponentialLR(optimiser, 0.5)]

    torch.manual_seed(0)
    x, y, x_valid, y_valid = (torch.tensor(array).float() for array in table())
    data = [torch.utils.data.TensorDataset(*pair) for pair in ((x, y), (x_valid, y_valid))]
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer, model = lightning.Trainer(max_epochs=STEPS, callbacks=[callbacks.lightning()], **quiet), Model()
    trainer.fit(model, *(torch.utils.data.DataLoader(one, 150) for one in data))
    print(model.scores[1:])


def with_transformers(config):
    import torch
    import transformers

    transformers.set_seed(0)
    shape = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 8}
    model = transformers.BertForSequenceClassification(transformers.BertConfig(vocab_size=9, **shape))
    data = [{"input_ids": torch.tensor([n % 9, 1]), "labels": int(n % 9 > 4)} for n in range(20)]
    settings = {"num_train_epochs": STEPS, "learning_rate": config["rate"] / 10, "eval_strategy": "epoch"}
    arguments = transformers.TrainingArguments(**settings, report_to=[], disable_tqdm=True)
    trainer = transformers.Trainer(model, arguments, train_dataset=data, eval_dataset=data)
    callbacks.transformers(trainer).train()
    print([entry["eval_loss"] for entry in trainer.state.log_history if "eval_loss" in entry])


class PauseEveryTime:
    def judge(self, study, trial):
        return Verdict.PAUSE if trial.resource < 3 else Verdict.CONTINUE

    def next_step(self, study):
        return Step(next((trial for trial in study.trials if trial.state == "paused"), None))


@pytest.mark.parametrize(
    ("train", "metric", "resource", "file"),
    [
        (with_xgboost, "valid-rmse", "round", "model.ubj"),
        pytest.param(with_xgboost_estimator, "rmse", "trees", "model.ubj", marks=pytest.mark.slow),
        pytest.param(with_lightgbm, "rmse", "round", "model.txt", marks=pytest.mark.slow),
        pytest.param(with_lightning, "rmse", "epoch", "model.ckpt", marks=pytest.mark.slow),
        pytest.param(with_transformers, "eval_loss", "epoch", "checkpoint-*/model.safetensors", marks=pytest.mark.slow),
    ],
)
def test_it_reports_saves_and_resumes(train, metric, resource, file, tmp_path, monkeypatch, capsys, caplog):
    monkeypatch.chdir(tmp_path)
    train({"rate": 0.25})  # Outside a pool the callback does nothing.
    undisturbed = [float(text) for text in capsys.readouterr().out.splitlines()[-1].strip("[]").split(",")]

    curve = {"resource_attr": resource, "max_resource": STEPS, "rule": PauseEveryTime(), "max_trials": 1}
    tenant = Tenant("a", {"rate": uniform(0, 0.5)}, metric=metric, entry_point=train, **curve)
    scheduler = MultiTenantScheduler([tenant])
    scheduler.queue_config("a", {"rate": 0.25})
    PoolTuner(LocalBackend(scheduler.tenants), scheduler, directory="run").run()

    reports = [event for event in read_events("run") if isinstance(event, Reported)]
    assert [report.resource for report in reports] == [1, 2, 3, 4], scheduler.trials()["reason"][0]
    assert [report.value for report in reports] == pytest.approx(undisturbed, rel=1e-5)
    assert len(scheduler.decisions()) == 3
    assert len(list(scheduler.best("a").checkpoint.glob(file))) == 1
    assert not [record for record in caplog.records if record.name.startswith("mmt_scheduler")]
