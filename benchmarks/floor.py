"""The least that any job must do: decode its input, and encode its output."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.cluster import by_step
from benchmarks.measure import (
    each_round,
    flush_disks,
    report,
    seconds,
)
from liability_jobs.steps.write.parquet import CONSTANT, WRITER_OPTIONS


class Floor:
    """Reads `inputs`, and writes the result in `out` again from memory, with ids as codes.

    It has the job's own Parquet settings and two threads, and flushes nothing to disk.
    """

    def __init__(self, inputs, out):
        files = json.loads((out / "_manifest.json").read_text())["files"]
        self.inputs = list(inputs)
        self.outputs = [_in_memory(out / file["path"]) for file in files]
        self.outputs.sort(key=lambda output: -sum(map(len, output[0])))

    def time(self, scratch):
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
    """Report `run` against the floor, and return its times by step. They take turns."""
    run()  # The floor needs a result to write again.
    floor, runs, floors = Floor(inputs, out), [], []
    for _ in each_round(rounds):
        runs.append(run())
        floors.append(floor.time(out.with_name("floor")))
    steps = by_step(runs)
    report(f"{name} : the floor", steps["all"], floors, at_most=2)
    return steps


def _in_memory(path):
    """A file's row groups, and the columns that it stores as codes."""
    schema = pq.read_schema(path)
    ids = [field.name for field in schema if field.type == pa.string()]
    reader = pq.ParquetFile(path, read_dictionary=ids)
    columns = map(reader.metadata.row_group(0).column, range(len(schema)))
    coded = [column.path_in_schema for column in columns if column.has_dictionary_page]
    groups = [reader.read_row_group(group) for group in range(reader.num_row_groups)]
    as_written = groups[0].schema
    for name in {"run_id", "network_id"} & set(ids):
        if len({label for group in groups for label in group[name].unique().to_pylist()}) == 1:
            place = as_written.get_field_index(name)
            as_written = as_written.set(place, as_written.field(place).with_type(CONSTANT))
    return [group.cast(as_written) for group in groups], coded


def _read(path, group):
    ids = [name for name in pq.read_schema(path).names if name != "loss"]
    pq.ParquetFile(path, read_dictionary=ids).read_row_group(group, use_threads=False)


def _write(path, groups, coded):
    with pq.ParquetWriter(path, groups[0].schema, use_dictionary=coded, **WRITER_OPTIONS) as writer:
        for group in groups:
            writer.write_table(group)
