"""Peers' scores on disk: a file for each workload and method, a line of JSON for each seed."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness.scoring import Score

CURVES = Path(__file__).parents[1] / "curves"
REPORTING_SEEDS = range(32)
CURVE_UNIT = 1e-5  # Curves are stored as whole numbers of this, which halves the files.


@dataclass(frozen=True)
class Archive:
    """Keeps the reporting seeds in `folder`, and all others in its subfolder `local`, which git ignores."""

    folder: Path = CURVES

    def load(self, workload: str, method: str, seeds: Iterable[int]) -> dict[int, Score]:
        """The scores that are kept for any of `seeds`."""
        files = {seed: self._file(workload, method, seed) for seed in seeds}
        lines = {seed: line for file in set(files.values()) for seed, line in _read_lines(file).items()}
        return {seed: decode(lines[seed]) for seed in files if seed in lines}

    def save(self, workload: str, method: str, seed: int, score: Score) -> None:
        file = self._file(workload, method, seed)
        lines = {**_read_lines(file), seed: encode(seed, score)}
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")  # An interruption must not cost the earlier seeds.
        draft.write_text("".join(f"{line}\n" for _, line in sorted(lines.items())))
        draft.replace(file)

    def _file(self, workload: str, method: str, seed: int) -> Path:
        folder = self.folder if seed in REPORTING_SEEDS else self.folder / "local"
        return folder / workload / f"{method}.jsonl"


def encode(seed: int, score: Score) -> str:
    record = {key: round(value, 6) if isinstance(value, float) else value for key, value in asdict(score).items()}
    record["curve"] = np.rint(score.curve / CURVE_UNIT).astype(int).tolist()
    return json.dumps({"seed": seed, **record}, separators=(",", ":"))


def decode(line: str) -> Score:
    record = json.loads(line)
    del record["seed"]
    record["curve"] = np.array(record["curve"]) * CURVE_UNIT
    return Score(**record)


def _read_lines(file: Path) -> dict[int, str]:
    return {json.loads(line)["seed"]: line for line in file.read_text().splitlines()} if file.exists() else {}
