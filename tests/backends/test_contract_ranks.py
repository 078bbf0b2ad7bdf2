"""Several ranks under the real torchrun, on CPUs. They meet through files, and talk over loopback."""

import sys

import pytest

from mmt_scheduler import Tenant
from mmt_scheduler.journal import read_events
from mmt_scheduler.pool.events import Reported
from tests.backends.pools import Listener, run_pool
from tests.callbacks.test_libraries import PauseEveryTime
from tests.processes import survivors

pytestmark = pytest.mark.slow

PREAMBLE = """
import json, os, pathlib, signal, sys, time
import torch, torch.distributed as dist

rank, meeting = int(os.environ["RANK"]), pathlib.Path(sys.argv[1])
(meeting / f"{os.getpid()}.pid").touch()
dist.init_process_group("gloo", init_method=f"file://{meeting}/{os.getppid()}", rank=rank, world_size=2)
"""
ALL_REPORT = """
from syne_tune import Reporter

report = Reporter()
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for epoch in (1, 2):
    time.sleep(0.3 * (rank == 0))
    print(f"epoch {epoch} loss {rank}", file=sys.stderr) if "pattern" in sys.argv else report(epoch=epoch, loss=rank)
    dist.barrier()
if "crash" in sys.argv and rank == 1:
    raise KeyError("on one rank")
time.sleep(600)
"""
LIGHTNING = """
import lightning
from mmt_scheduler import callbacks

class Model(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(1, 1)
        self.register_buffer("batches", torch.zeros(()))

    def training_step(self, batch):
        self.batches += 1
        self.log("loss", 10 - self.batches)
        return self.layer(batch).sum()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)

options = {"logger": False, "enable_checkpointing": False, "accelerator": "cpu", "devices": 2, "strategy": "ddp"}
trainer = lightning.Trainer(max_epochs=3, callbacks=[callbacks.lightning()], **options)
trainer.fit(Model(), torch.utils.data.DataLoader(torch.ones(2, 1)))
"""
TRANSFORMERS = """
import transformers
from mmt_scheduler import callbacks

shape = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 8}
model = transformers.BertForSequenceClassification(transformers.BertConfig(vocab_size=9, **shape))
data = [{"input_ids": torch.tensor([n % 9, 1]), "labels": int(n % 9 > 4)} for n in range(16)]
arguments = transformers.TrainingArguments(num_train_epochs=3, eval_strategy="epoch", report_to=[], use_cpu=True)
trainer = transformers.Trainer(model, arguments, train_dataset=data, eval_dataset=data)
trainer.compute_metrics = lambda _: {"left": 10 - trainer.state.global_step}
callbacks.transformers(trainer).train()
"""


@pytest.fixture
def torchrun(tmp_path):
    pytest.importorskip("torch")
    (meeting := tmp_path / "meeting").mkdir()
    (project := tmp_path / "project").mkdir()

    def tenant(body, *arguments, metric="loss", **settings):
        (project / "train.py").write_text(PREAMBLE + body)
        # Its usual store would listen on every interface.
        rendezvous = ["--rdzv-backend=c10d", "--rdzv-conf=store_type=file", "--local-addr=127.0.0.1"]
        command = ["{python}", "-m", "torch.distributed.run", "--nproc-per-node=2", *rendezvous]
        env = {"TORCH_DISABLE_SHARE_RDZV_TCP_STORE": "1", "GLOO_SOCKET_IFNAME": "lo", "HF_HUB_OFFLINE": "1"}
        settings = {"resource_attr": "epoch", "max_resource": 3, "cwd": project, "python": sys.executable, **settings}
        command += ["train.py", str(meeting), *arguments]
        return Tenant("a", {"x": 1}, metric=metric, command=command, env=env, **settings)

    yield tenant
    pids = [int(file.stem) for file in meeting.glob("*.pid")]
    assert len(pids) >= 2 and not survivors(pids)


def reported(directory):
    return [(event.resource, event.value) for event in read_events(directory) if isinstance(event, Reported)]


@pytest.mark.parametrize("how", ["reporter", "pattern"])
def test_ranks_that_all_report_count_once_and_all_end_together(make_backend, torchrun, tmp_path, how):
    class CancelAtTheEnd(Listener):
        def on_tuning_start(self, tuner):
            self.at_the_gate = lambda _: tuner.scheduler.cancel_tenant("a")

    pattern = {"report_pattern": r"epoch (?P<epoch>\d) loss (?P<loss>\d)"} if how == "pattern" else {}
    run_pool(make_backend, [torchrun(ALL_REPORT, how, grace_period=3, **pattern)], tmp_path / "run", CancelAtTheEnd())
    assert reported(tmp_path / "run") == [(1, 0), (2, 0)]


def test_one_ranks_error_ends_all_and_is_named(make_backend, torchrun, tmp_path):
    body = ALL_REPORT.replace("signal.SIG_IGN", "signal.SIG_DFL")
    [trial] = run_pool(make_backend, [torchrun(body, "crash", grace_period=3)], tmp_path / "run").itertuples()
    assert trial.state == "failed" and "KeyError: 'on one rank'" in trial.reason


@pytest.mark.parametrize("kind", ["local"])
@pytest.mark.parametrize(("body", "metric"), [(LIGHTNING, "loss"), (TRANSFORMERS, "eval_left")], ids=["pl", "hf"])
def test_callbacks_on_every_rank_report_once_and_resume_together(make_backend, torchrun, tmp_path, body, metric):
    tenant = torchrun(body, metric=metric, max_resource=2, rule=PauseEveryTime())
    trials = run_pool(make_backend, [tenant], tmp_path / "run", seconds=600)
    assert reported(tmp_path / "run") == [(1, 9), (2, 8)], trials["reason"][0]
    assert len(list((tmp_path / "meeting").glob("*.pid"))) == 4
    assert "]: Traceback" not in (tmp_path / "run/trials/0/std.err").read_text()
    assert [path.name for path in (tmp_path / "run/trials/0/steps").iterdir()] == ["steps.json"]
