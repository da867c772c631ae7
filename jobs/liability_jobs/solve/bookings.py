"""A block's shares, stored compactly for the summary, with each slice of agents' rows together."""

from collections.abc import Iterator, Sequence

import numpy as np

from liability_core.arrays import Amounts, Floats, Indices, group_of, offsets_of
from liability_core.ledger.shares import Shares
from liability_core.risk.measures import Piece
from liability_jobs.storage.array_file import ArrayFile, ArrayWriter


def store_shares(
    writer: ArrayWriter,
    prefix: str,
    scenario: Indices,
    probability: Floats,
    shares: Shares,
    cuts: Sequence[int],
) -> None:
    rows = {"group": group_of(shares.offsets), "agents": shares.agents, "values": shares.values}
    starts = np.array([0, len(shares.agents)])
    if len(cuts) > 2:
        part = np.repeat(np.arange(len(cuts) - 1, dtype=np.uint16), np.diff(cuts))[shares.agents]
        order = np.argsort(part, kind="stable")
        rows = {name: values[order] for name, values in rows.items()}
        starts = offsets_of(np.bincount(part, minlength=len(cuts) - 1))
    writer.add(prefix, scenario=scenario, probability=probability, **rows)
    writer.add(prefix, pattern=shares.pattern, scale=shares.scale, starts=starts)


def store_totals(
    writer: ArrayWriter,
    prefix: str,
    scenario: Indices,
    probability: Floats,
    networks: Indices,
    totals: Amounts,
) -> None:
    """Each event's total, as if its network were an agent who owed it all."""
    count = int(networks.max()) + 1
    patterns = np.arange(count + 1), np.arange(count, dtype=np.int32), np.ones(count, totals.dtype)
    store_shares(
        writer, f"{prefix}0/", scenario, probability, Shares(networks, totals, *patterns), ()
    )


def load_shares(
    array_file: ArrayFile, prefix: str, part: int, first_agent: int, unit: int
) -> Iterator[Piece]:
    """The pieces of one slice of agents, numbered from `first_agent`, in whole currency."""
    number = 0
    while f"{(at := f'{prefix}{number}/')}starts" in array_file:
        rows = array_file.read(f"{at}starts")[part : part + 2]
        pattern, scale = array_file.read(f"{at}pattern"), array_file.read(f"{at}scale")
        offsets = offsets_of(
            np.bincount(array_file.read(f"{at}group", *rows), minlength=pattern.max() + 1)
        )
        agents = array_file.read(f"{at}agents", *rows) - np.int32(first_agent)
        values = array_file.read(f"{at}values", *rows) / unit
        shares = Shares(pattern, scale.astype(np.float64, copy=False), offsets, agents, values)
        yield Piece(array_file.read(f"{at}scenario"), array_file.read(f"{at}probability"), shares)
        number += 1
