"""Model selection on LCDB: a tenant is a data set, and chooses among learners that give one result each."""

import os
import zlib
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from syne_tune.config_space import choice

from benchmarks.harness.problems import Array, Config, Curve, Pool, Task
from benchmarks.harness.workloads.files import data_file

MODEL = "model"
TENANTS, MIN_ROWS, STARTUP_SECONDS = 16, 500, 1.0
COLUMNS = {
    "openmlid": "tenant",
    "learner": MODEL,
    "size_train": "rows",
    "score_test": "accuracy",
    "traintime": "seconds",
}


class Selection(NamedTuple):
    pool: Pool
    history: pd.DataFrame  # A row for each past tenant and model, with its accuracy and seconds.


@lru_cache(maxsize=256)
def lcdb_selection(file: Path, seed: int, past: int = 32, workers: int = 4) -> Selection:
    """A seed has the same tenants whatever `past` is, and a shorter history is part of a longer one."""
    table = full_size_results(file)
    names = np.random.RandomState(seed).permutation(sorted(set(table["tenant"])))
    _require(len(names) >= TENANTS + past, file, f"have {TENANTS + past} usable data sets, but has {len(names)}")
    by_tenant = dict(list(table.groupby("tenant")))
    live = [by_tenant[name] for name in names[:TENANTS]]
    tasks = tuple(
        selection_task(name, list(rows[MODEL]), rows["accuracy"].to_numpy(), rows["seconds"].to_numpy())
        for name, rows in zip(map(str, names), live, strict=False)
    )
    time_for_all = sum((rows["seconds"] + STARTUP_SECONDS).sum() for rows in live)
    history = pd.concat([by_tenant[name] for name in names[TENANTS : TENANTS + past]], ignore_index=True)
    return Selection(Pool(tasks, workers, time_for_all + 1, STARTUP_SECONDS), history)


def lcdb_task(seed: int, data: Path | None) -> Task:
    """One data set, with regret relative to its median learner."""
    by_tenant = full_size_results(data_file(data, "database-accuracy.csv")).groupby("tenant")
    varied = [(name, rows) for name, rows in by_tenant if rows["accuracy"].max() > rows["accuracy"].median()]
    name, rows = varied[np.random.RandomState(seed).randint(len(varied))]
    task = selection_task(str(name), list(rows[MODEL]), rows["accuracy"].to_numpy(), rows["seconds"].to_numpy())
    return task.relative_to(float(rows["accuracy"].median()))


def selection_task(name: str, models: list[str], accuracy: Array, seconds: Array) -> Task:
    def curve(config: Config) -> Curve:
        row = [models.index(config[MODEL])]
        return Curve(accuracy[row], seconds[row])

    best, worst = float(accuracy.max()), float(accuracy.min())
    return Task(name, {MODEL: choice(models)}, "accuracy", "max", None, 1, curve, best, worst)


@cache
def full_size_results(file: Path) -> pd.DataFrame:
    """A row for each usable data set and learner. The source has two million rows, so this is kept on disk."""
    _require(file.is_file(), file, "be database-accuracy.csv of the package lcdb 0.1.0")
    stamp = zlib.crc32(repr((str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns)).encode())
    kept = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mmt_scheduler", f"lcdb-{stamp:08x}.csv")
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        draft = kept.with_suffix(f".{os.getpid()}")
        _reduced(file).to_csv(draft, index=False)
        draft.replace(kept)
    return pd.read_csv(kept)


def _require(holds: bool, file: Path, rule: str) -> None:
    if not holds:
        raise ValueError(f"file={str(file)!r} must {rule}")


def _reduced(file: Path) -> pd.DataFrame:
    has_columns = set(COLUMNS) <= set(pd.read_csv(file, nrows=0).columns)
    _require(has_columns, file, f"have the columns {', '.join(COLUMNS)}")
    rows = pd.read_csv(file, usecols=list(COLUMNS), dtype={"learner": "category"}).rename(columns=COLUMNS)
    rows = rows[(rows["tenant"] % 2 == 0) & ~rows[MODEL].str.endswith("MultinomialNB")]
    learners = rows[MODEL].nunique()
    rows = rows[(rows["rows"] == rows.groupby("tenant")["rows"].transform("max")) & (rows["rows"] >= MIN_ROWS)]
    means = rows.groupby(["tenant", MODEL], observed=True)[["accuracy", "seconds"]].mean().dropna().reset_index()
    accuracy = means.groupby("tenant")["accuracy"]
    usable = means[(accuracy.transform("size") == learners) & (accuracy.transform("nunique") > 1)]
    return usable.assign(tenant="openml-" + usable["tenant"].astype(str))
