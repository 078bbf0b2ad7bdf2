"""An ordinary Syne Tune script with PyTorch. It trains for a set time, and notes how long that was."""

import argparse
import time
from pathlib import Path

import torch
from syne_tune import Reporter


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--lr", type=float)
    parser.add_argument("--epochs", type=int)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--record", type=Path)
    parser.add_argument("--st_checkpoint_dir", type=Path)
    args = parser.parse_known_args()[0]

    x = torch.randn(2048, 64, generator=torch.Generator().manual_seed(0))
    y = (x[:, :8].prod(dim=1) > 0).long()
    model = torch.nn.Sequential(torch.nn.Linear(64, 256), torch.nn.ReLU(), torch.nn.Linear(256, 2))
    optimiser = torch.optim.Adam(model.parameters(), args.lr)
    report, saved, done = Reporter(), args.st_checkpoint_dir / "model.pt", 0
    if saved.exists():
        weights, moments, done = torch.load(saved)
        model.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    saved.parent.mkdir(exist_ok=True)

    for epoch in range(done + 1, args.epochs + 1):
        started = time.monotonic()
        while time.monotonic() < started + args.seconds / args.epochs:
            batch = torch.randint(1024, (64,))
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
            optimiser.step()
        with args.record.open("a") as record:
            print(started, time.monotonic(), file=record)
        torch.save((model.state_dict(), optimiser.state_dict(), epoch), saved.with_suffix(".new"))
        saved.with_suffix(".new").replace(saved)
        report(epoch=epoch, loss=torch.nn.functional.cross_entropy(model(x[1024:]), y[1024:]).item())


if __name__ == "__main__":
    main()
