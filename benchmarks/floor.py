"""The least that any job must do: decode its input, and encode its output."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.cluster import over_rounds
from benchmarks.measure import each_round, flush_disks, report, seconds
from benchmarks.samples import manifest_of
from liability_jobs.steps.write.parquet import CONSTANT, WRITER_OPTIONS


class _OutputFile(NamedTuple):
    """One file of a result, in memory."""

    row_groups: list[pa.Table]
    coded_columns: list[str]


class Floor:
    """Reads `inputs`, and writes the result in `out` again from memory, with ids as codes.

    It has the job's own Parquet settings and two threads, and flushes nothing to disk.
    """

    def __init__(self, inputs, out):
        self.inputs = list(inputs)
        self.outputs = [_in_memory(out / file["path"]) for file in manifest_of(out)["files"]]
        # The largest files go first, so that both threads finish at about the same time.
        self.outputs.sort(key=lambda output: -sum(map(len, output.row_groups)))

    def time(self, scratch):
        """Return the seconds of one round, which writes into the new folder `scratch`."""
        scratch.mkdir()
        flush_disks()
        taken = seconds(lambda: self._run(scratch))
        shutil.rmtree(scratch)
        return taken

    def _run(self, scratch):
        with ThreadPoolExecutor(2) as pool:
            tasks = [
                pool.submit(_write, scratch / str(number), *output)
                for number, output in enumerate(self.outputs)
            ]
            for path in self.inputs:
                groups = range(pq.read_metadata(path).num_row_groups)
                tasks += [pool.submit(_read, path, group) for group in groups]
            for task in tasks:
                task.result()


def against_floor(name, run, inputs, out, rounds):
    """Time `run` and the floor in turns, report them, and return the `JobTimes` of `run`."""
    run()  # The floor needs a result to write again.
    floor = Floor(inputs, out)
    runs = []
    floors = []
    for _ in each_round(rounds):
        runs.append(run())
        floors.append(floor.time(out.with_name("floor")))
    times = over_rounds(runs)
    report(f"{name} : the floor", times.total, floors, at_most=2)
    return times


def _in_memory(path):
    """Read a file of a result, with its columns in the types that the job gave to the writer."""
    schema = pq.read_schema(path)
    ids = [field.name for field in schema if field.type == pa.string()]
    reader = pq.ParquetFile(path, read_dictionary=ids)
    columns = map(reader.metadata.row_group(0).column, range(len(schema)))
    coded = [column.path_in_schema for column in columns if column.has_dictionary_page]
    groups = [reader.read_row_group(group) for group in range(reader.num_row_groups)]
    as_written = groups[0].schema
    for name in {"run_id", "network_id"} & set(ids):
        labels = {label for group in groups for label in group[name].unique().to_pylist()}
        if len(labels) == 1:
            place = as_written.get_field_index(name)
            as_written = as_written.set(place, as_written.field(place).with_type(CONSTANT))
    return _OutputFile([group.cast(as_written) for group in groups], coded)


def _read(path, group):
    ids = [name for name in pq.read_schema(path).names if name != "loss"]
    pq.ParquetFile(path, read_dictionary=ids).read_row_group(group, use_threads=False)


def _write(path, groups, coded):
    with pq.ParquetWriter(path, groups[0].schema, use_dictionary=coded, **WRITER_OPTIONS) as writer:
        for group in groups:
            writer.write_table(group)
