"""Bundles that are merged, as on an object store, give the same rows and name the same places."""

import numpy as np
import polars as pl
import pytest

from liability_jobs import InputError, run_tables
from liability_jobs.driver import job, preparation
from liability_jobs.model.receipts import Bundle
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.shuffle.merge import FAN_IN, MOST_OVERLAP, overlap, plan_pass
from liability_jobs.storage.location import Location
from tests.support import TRIANGLE, assert_same_rows


@pytest.fixture
def passes(monkeypatch):
    """Jobs on a local disk merge too. It lists how many bundles overlapped before each pass."""
    seen = []
    monkeypatch.setattr(job, "_steady_budget", lambda *_: Budget(1e-5, 2, on_store=True))
    monkeypatch.setattr(preparation, "MOST_OVERLAP", 3)
    monkeypatch.setattr(preparation, "plan_pass", lambda b: seen.append(overlap(b)) or plan_pass(b))
    return seen


def write_shuffled(files):
    edges = pl.DataFrame(TRIANGLE).drop("loss")
    rows = pl.DataFrame({"scenario_id": range(10 * files)}).join(edges, how="cross")
    rows = rows.with_columns(loss=np.random.default_rng(0).random(len(rows))).sample(
        fraction=1, shuffle=True, seed=0
    )
    Location.of("in").make_folder()
    for k, part in enumerate(rows.iter_slices(30)):
        part.write_parquet(f"in/{k:02}.parquet")
    return rows


def test_two_passes_change_no_row_and_lose_no_origin(request):
    rows = write_shuffled(40)
    run_tables(pl.DataFrame(TRIANGLE), "in", out="plain", run_id="r")
    passes = request.getfixturevalue("passes")

    run_tables(pl.DataFrame(TRIANGLE), "in", out="merged", run_id="r")
    assert len(passes) >= 2
    assert_same_rows("plain", "merged")

    pl.concat([rows[:2], rows[217].with_columns(loss=5.0)]).write_parquet("in/99.parquet")
    with pytest.raises(InputError, match="conflicting rows") as refusal:
        run_tables(pl.DataFrame(TRIANGLE), "in")
    assert "in/99.parquet, row 3" in str(refusal.value)
    assert "in/07.parquet, row 8" in str(refusal.value)


def test_the_slices_read_grow_far_less_than_with_the_square():
    def slices(count):
        random = np.random.default_rng(0)
        total = 0
        keys = {str(k): np.sort(random.integers(0, 1 << 40, 2000)) for k in range(count)}
        while True:
            marks = {
                name: np.quantile(held, np.linspace(0, 1, 65), method="lower")
                for name, held in keys.items()
            }
            bundles = [Bundle(name, len(keys[name]), marks[name].tolist()) for name in keys]
            if overlap(bundles) <= MOST_OVERLAP:
                assert sum(map(len, keys.values())) == 2000 * count
                assert max(map(len, keys.values())) < 3000
                return total + count * overlap(bundles)
            tasks = list(plan_pass(bundles))
            total += sum(len(task.bundles) for task in tasks)
            read = [
                np.sort(np.concatenate([keys[name] for name in task.bundles])) for task in tasks
            ]
            keys = {
                f"{total}-{k}": held[(held >= t.low) & (held < t.high)]
                for k, (t, held) in enumerate(zip(tasks, read, strict=True))
            }

    assert slices(100) < 4 * FAN_IN * 100
    assert slices(1000) < 5 * FAN_IN * 1000
