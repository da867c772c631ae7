"""Scratch files give back what was stored, and remote files are read in few requests."""

import uuid
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from liability_jobs import JobError
from liability_jobs.model import remote_scratch
from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.receipts import Done, StoredFile
from liability_jobs.model.workspace import Attempt, Workspace
from liability_jobs.spec.reading import Reading
from liability_jobs.steps.read.files.discover import discover
from liability_jobs.steps.read.files.fingerprint import fingerprint, joined
from liability_jobs.steps.read.formats.parquet import open_parquet
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

RANDOM = np.random.default_rng(0)
ARRAYS = {
    "flags": RANDOM.random(3) < 0.5,
    "noise": RANDOM.random(300_001),
    "none": np.empty(0, np.int32),
    "cents": RANDOM.integers(0, 100, 500_000),
    "codes": RANDOM.integers(0, 9, 7).astype(np.int32),
}


def stored_in(path):
    """The workspace as another process has it, which has seen nothing of the file."""
    folder = Location.of(path)
    folder.make_folder()
    workspace = Workspace(folder, folder / "marker")
    atomic.write(workspace.marker, b"")
    with Attempt(workspace, "file").array_file() as writer:
        writer.add("a/", **ARRAYS)
        writer.add(names=texts(["é", "", "x"]))
    return replace(workspace, token="another " + workspace.token)


@pytest.fixture
def remote():
    return stored_in(f"memory://{uuid.uuid4().hex}")


@pytest.fixture
def fetched(monkeypatch):
    sizes = []

    def read_range(self, *span, original=Location.read_range):
        content = original(self, *span)
        sizes.append(len(content))
        return content

    monkeypatch.setattr(Location, "read_range", read_range)
    return sizes


@pytest.mark.parametrize("path", ["local", "memory://scratch"])
@pytest.mark.parametrize("tail_bytes", [16, 1 << 19, 1 << 24])
def test_any_slice_comes_back(path, tail_bytes, monkeypatch):
    monkeypatch.setattr(remote_scratch, "_TAIL_BYTES", tail_bytes)
    file = stored_in(path).array_file("file")
    random = np.random.default_rng(1)
    together = file.read_all("a/")
    for name, values in ARRAYS.items():
        assert together[name].flags.aligned
        np.testing.assert_array_equal(together[name], values, strict=True)
        for start, stop in np.sort(random.integers(0, len(values) + 1, (20, 2))):
            part = file.read(f"a/{name}", start, stop)
            np.testing.assert_array_equal(part, values[start:stop], strict=True)
    assert file.load()["names"].to_pylist() == ["é", "", "x"]
    assert file.read_all("absent/") == {}


def test_remote_reads_take_one_request_and_fewer_bytes(remote, fetched):
    file = remote.array_file("file")
    assert file.text("names").to_pylist() == ["é", "", "x"]
    assert len(fetched) == 1
    file.read("a/cents")
    assert len(fetched) == 2
    assert fetched[1] < ARRAYS["cents"].nbytes / 2
    for start in range(5):
        assert file.read("a/noise", start, start + 1) == ARRAYS["noise"][start]
    assert len(fetched) == 3


def test_what_was_forgotten_is_fetched_again(remote, monkeypatch):
    monkeypatch.setattr(remote_scratch, "_MOST_KEPT_BYTES", 0)
    np.testing.assert_array_equal(remote.array_file("file").read("a/codes"), ARRAYS["codes"])


def test_a_file_that_is_cut_short_is_not_misread(remote):
    file = remote.array_file("file")
    atomic.write(file.location, file.location.read()[:1000])
    with pytest.raises(JobError, match="cut short"):
        file.read("a/noise")


def test_a_task_is_done_again_if_another_plan_gives_its_files_another_number():
    def work(attempt):
        path = attempt.path_in_result("ledger")
        with attempt.create(StoredFile("rows", "sha256", table="ledger", path=path)) as sink:
            sink.write(b"rows")
        return Done()

    workspace = stored_in("local")
    receipts = [workspace.once("task", work, Done, part) for part in (1, 1, 2)]
    assert [receipt.reused for receipt in receipts] == [False, True, False]
    assert receipts[2].files[0].path.startswith("ledger/part-00002-")


def test_a_tasks_row_groups_are_fetched_together_and_no_others(fetched):
    folder = f"memory://{uuid.uuid4().hex}"
    losses = np.random.default_rng(2).random(4_000_000)
    with atomic.create(Location.of(f"{folder}/s.parquet")) as sink:
        pq.write_table(pa.table({"loss": losses}), sink, row_group_size=250_000)
    (whole,) = fingerprint(discover(f"{folder}/s.parquet", Reading(), Findings()))
    assert joined(whole.pieces[::2]) == list(whole.pieces[::2])
    (piece,) = joined(whole.pieces[1:3])
    fetched.clear()
    batches = open_parquet(piece.file, piece.groups, piece.first_row).batches([0], [])
    read = np.concatenate([batch.columns[0] for batch in batches])
    np.testing.assert_array_equal(read, losses[1_000_000:3_000_000])
    assert len(fetched) <= 4
    assert sum(fetched) < 0.55 * piece.file.size
