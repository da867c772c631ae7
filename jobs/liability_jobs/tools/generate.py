"""Sample inputs."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from liability_core.arrays import Array
from liability_core.graph.generators import Graph, grid, hourglass, tiered
from liability_jobs.errors import InputError
from liability_jobs.model.coded import Coded, texts
from liability_jobs.spec import limits
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location

_BATCH_ROWS = 1 << 20

Shape = Callable[[np.random.Generator], Graph]


def shape_of(name: str, layers: int, tiers: str, link: float, skip: float) -> Shape:
    if name == "hourglass":
        return hourglass
    if name != "tiered":
        return lambda _: grid(layers)
    try:
        sizes = [int(size) for size in tiers.split(",")]
    except ValueError:
        raise InputError(f"--tiers {tiers}: write whole numbers, as in 5,10,5") from None
    edges = sum(
        chance * suppliers * customers
        for jump, chance in ((1, link), (2, skip))
        for suppliers, customers in zip(sizes, sizes[jump:], strict=False)
    )
    if sum(sizes) > limits.AGENTS_PER_NETWORK or edges > limits.EDGES_PER_NETWORK:
        raise InputError(
            f"that is {sum(sizes):,} agents and about {edges:,.0f} edges, past the limits of "
            f"{limits.AGENTS_PER_NETWORK:,} and {limits.EDGES_PER_NETWORK:,}; lower --link"
        )
    return lambda generator: tiered(sizes, generator, link, skip)


def generate(
    shape: Shape,
    out: Location,
    networks: int,
    scenarios: int,
    seed: int,
    overwrite: bool,
    places: int = 2,
) -> dict[Location, int]:
    """Write `networks.parquet`, and full `scenarios.parquet` if asked. Return each file's rows.

    Every loss is drawn evenly from 0 to 100, and rounded to `places`.
    """
    targets = [out / "networks.parquet"]
    if scenarios:
        targets.append(out / "scenarios.parquet")
    for target in targets:
        if target.info() and not overwrite:
            raise InputError(f"{target.short} exists; choose another --out, or add --overwrite")
    generator = np.random.default_rng(seed)
    edges = sample_edges(shape, networks, generator)
    count = len(edges["network_id"])
    out.make_folder()

    def table(rows: Array, **more: pa.Array) -> pa.Table:
        ids = {name: column.take(rows).to_arrow() for name, column in edges.items()}
        return pa.table(
            {
                "network_id": ids["network_id"],
                **more,
                **ids,
                "loss": generator.uniform(0, 100, len(rows)).round(places),
            }
        )

    def scenario_batches() -> Iterator[pa.Table]:
        starts = np.searchsorted(edges["network_id"].codes, np.arange(networks + 1))
        for first in range(0, count * scenarios, _BATCH_ROWS):
            rows = np.arange(first, min(first + _BATCH_ROWS, count * scenarios))
            network = np.searchsorted(starts * scenarios, rows, "right") - 1
            scenario, edge = np.divmod(rows - starts[network] * scenarios, np.diff(starts)[network])
            ids = Coded.encode(pa.array(scenario))
            named = Coded(ids.codes, ids.labels.cast(pa.string())).to_arrow()
            yield table(starts[network] + edge, scenario_id=named)

    contents = [table(np.arange(count))], scenario_batches()
    return dict(zip(targets, map(write_table, targets, contents), strict=True))


def sample_edges(shape: Shape, networks: int, generator: np.random.Generator) -> dict[str, Coded]:
    graphs = [shape(generator)]
    names, first_tails, _ = graphs[0]
    if networks * len(first_tails) > limits.SMALL_TABLE_ROWS:
        raise InputError(f"that is over {limits.SMALL_TABLE_ROWS:,} edges, which no run takes")
    graphs += [shape(generator) for _ in range(networks - 1)]
    agents = texts(names)  # Networks of one shape name their agents alike.
    digits = len(str(networks - 1))
    ids = texts([f"net-{k:0{digits}}" for k in range(networks)])
    sizes = [len(tails) for _, tails, _ in graphs]
    return {
        "network_id": Coded(np.repeat(np.arange(networks, dtype=np.int32), sizes), ids),
        "from_agent": Coded(np.concatenate([tails for _, tails, _ in graphs]), agents),
        "to_agent": Coded(np.concatenate([heads for _, _, heads in graphs]), agents),
    }


def write_table(target: Location, batches: Iterable[pa.Table]) -> int:
    pending = iter(batches)
    rows = 0
    first = next(pending)
    options = {"store_schema": False, "write_statistics": ["network_id"]}
    with atomic.create(target) as sink, pq.ParquetWriter(sink, first.schema, **options) as writer:
        for batch in chain([first], pending):
            writer.write_table(batch)
            rows += len(batch)
    return rows
