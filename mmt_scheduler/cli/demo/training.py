"""What the demo's training scripts share: arguments, and a loop that checkpoints and reports."""

import argparse
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from syne_tune import Reporter


def parse_arguments(**types: Callable[[str], object]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    for name, parse in {**types, "st_checkpoint_dir": Path}.items():
        parser.add_argument(f"--{name}", type=parse, required=True)
    return parser.parse_known_args()[0]  # The backend also passes --tenant.


def train(model: Any, step: Callable[[Any, int], dict[str, float]], *, epochs: int, checkpoint_dir: Path) -> None:
    """Call ``step(model, epoch)`` up to ``epochs`` and report its metrics, continuing from a checkpoint if any."""
    report = Reporter()
    checkpoint = checkpoint_dir / "model.pickle"
    epochs_done = 0
    if checkpoint.exists():
        model, epochs_done, metrics = pickle.loads(checkpoint.read_bytes())
        if epochs_done >= epochs:  # The last run got here before its pause took effect, so nobody has heard.
            report(epoch=epochs_done, **metrics)
    for epoch in range(epochs_done + 1, epochs + 1):
        metrics = step(model, epoch)
        # Saved first, because the report may get this process killed.
        _write_atomically(checkpoint, pickle.dumps((model, epoch, metrics)))
        report(epoch=epoch, **metrics)


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_bytes(content)
    partial.replace(path)
