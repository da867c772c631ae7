"""A constant id is decoded once, and no other column is taken for one."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from liability_jobs.model.coded import Coded
from liability_jobs.model.findings import Findings
from liability_jobs.read.files.discover import discover
from liability_jobs.read.formats import row_group
from liability_jobs.read.formats.parquet import open_parquet
from liability_jobs.spec.reading import Reading

ROWS = 30_000


@pytest.fixture(autouse=True)
def _nothing_remembered():
    row_group._memo_of.cache_clear()


def stored(groups, **options):
    """A file with a row group for each list of ids."""
    schema = pa.schema({"id": pa.string(), "row": pa.int64()})
    with pq.ParquetWriter("t.parquet", schema, **options) as writer:
        for ids in groups:
            writer.write_table(pa.table([ids, range(len(ids))], schema=schema))
    (file,) = discover("t.parquet", Reading(), Findings())
    return open_parquet(file, None, 0)


def ids_of(table, wanted=(0, 1)):
    return [
        label for batch in table.batches(list(wanted), []) for label in batch.columns[0].to_pylist()
    ]


@pytest.mark.parametrize("options", [{}, {"compression": "zstd", "data_page_version": "2.0"}])
@pytest.mark.parametrize("batch_rows", [ROWS, ROWS // 3])
def test_row_groups_that_are_nearly_the_same_keep_their_own_ids(monkeypatch, options, batch_rows):
    monkeypatch.setattr(row_group, "_BATCH_ROWS", batch_rows)
    same = ["a"] * ROWS
    groups = [same, ["b"] * ROWS, [*same[1:], "b"], [*same[1:], None], same[1:], [None] * ROWS] * 2
    table = stored(groups, **options)
    assert ids_of(table) == ids_of(table, [0]) == [label for ids in groups for label in ids]


def test_a_constant_id_is_decoded_in_its_first_row_group_alone(monkeypatch):
    asked, original = [], pq.ParquetFile.iter_batches

    def recording(self, size, groups, columns, **options):
        asked.append(columns)
        return original(self, size, groups, columns, **options)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", recording)
    assert ids_of(stored([["a"] * ROWS] * 3)) == ["a"] * (3 * ROWS)
    assert asked == [["id", "row"], ["row"], ["row"]]


def test_a_reader_who_marks_a_row_changes_no_later_row_group():
    for batch in stored([["a"] * ROWS] * 3).batches([0, 1], []):
        assert batch.columns[0].to_pylist() == ["a"] * ROWS
        Coded.encode(batch.columns[0]).codes[0] = -1
