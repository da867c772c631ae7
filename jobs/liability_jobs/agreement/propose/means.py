"""The means of a run from which each party's bill follows, whatever its shares and its fee."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from liability_core.arrays import Floats
from liability_core.money import draws
from liability_core.money.amounts import BALANCE
from liability_jobs.agreement.design.views import PARTY, SOURCE
from liability_jobs.agreement.propose.worlds import Worlds, keys_of
from liability_jobs.results.figures import Figures
from liability_jobs.results.grouping import EDGE
from liability_jobs.spec.settings import Draws

# So many losses are drawn again at a time.
_LOSSES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Means:
    """Mean amounts in one or more worlds. Each row has its `world`."""

    # What each `party` pays `today`, and the part of that which it would have `kept`.
    parties: pl.DataFrame
    # The loss that is `pooled` after a shock at each `source`.
    sources: pl.DataFrame

    @classmethod
    def of_view(cls, figures: Figures, kept: pl.DataFrame) -> "Means":
        """Return the means of a run on the proposal's own inputs, as the world 0."""
        assert figures.contracts is not None
        parties, sources = _means(figures, "shapley", kept, figures.contracts)
        world = pl.lit(0, pl.Int64)
        return cls(parties.with_columns(world=world), sources.with_columns(world=world))

    @classmethod
    def of_worlds(cls, figures: Figures, worlds: Worlds, kept: pl.DataFrame) -> "Means":
        """Return the means of the run that played these worlds under fixed weights."""
        contracts = worlds.tables["networks"]
        means = _means(figures, figures.result.rules[0], worlds.copies(kept), contracts)
        return cls(*(in_each_world(rows, worlds) for rows in means))

    def bills(self, shares: pl.DataFrame) -> pl.DataFrame:
        """Return what each party pays `today` and what it `bears` under these shares, by world."""
        of_parties = shares.group_by(*SOURCE, "party").agg(pl.col("share").sum())
        shared = self.sources.join(of_parties, SOURCE).select(
            "world", *PARTY, bears=pl.col("share") * pl.col("pooled")
        )
        both = pl.concat([self.parties.rename({"kept": "bears"}), shared], how="diagonal")
        return both.group_by("world", *PARTY).agg(pl.col("today", "bears").sum())


def in_each_world(rows: pl.DataFrame, worlds: Worlds) -> pl.DataFrame:
    """Turn the means for one shock in each copy into those of its `world` and its network."""
    scaled = rows.join(worlds.totals, "network_id", maintain_order="left")
    amounts = pl.col(pl.Float64).exclude("total")
    return worlds.by_world(scaled.with_columns(amounts * pl.col("total")).drop("total"))


def kept_losses(
    figures: Figures, rule: str, kept: pl.DataFrame, contracts: pl.DataFrame
) -> pl.DataFrame:
    """Return the members' rows of `kept`, each with its `party` and its mean loss, as `kept`."""
    assert figures.sources is not None
    kept = figures.with_party(kept, "from_agent")
    if figures.members is not None:
        kept = kept.join(figures.members, PARTY, "semi")
    listed = contracts.join(kept, EDGE, "semi")
    drawn = listed.select(*EDGE, drawn=_mean_losses(listed, figures.result.manifest.settings.draws))
    chances = figures.sources.filter(rule=pl.lit(rule)).select(*SOURCE, "probability")
    rows = kept.join(drawn, EDGE).join(chances, SOURCE)
    return rows.with_columns(kept=pl.col("drawn") * pl.col("probability"))


def _means(
    figures: Figures, rule: str, kept: pl.DataFrame, contracts: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the frames of `Means` for a run in which nothing was kept but by outsiders."""
    assert figures.sources is not None
    assert figures.edges is not None
    sources = figures.sources.filter(rule=pl.lit(rule))
    kept = kept_losses(figures, rule, kept, contracts)
    cancelled = figures.edges.filter(rule=pl.lit(figures.result.baseline))
    today = figures.with_party(cancelled, "from_agent").select(*PARTY, today="loss")
    parties = _summed([today, kept.select(*PARTY, "kept")], PARTY)
    pooled = _summed([sources.select(*SOURCE, "shared"), kept.select(*SOURCE, "kept")], SOURCE)
    # Where all is kept, the two sums differ only by their rounding.
    is_all_kept = (pl.col("today") - pl.col("kept")).abs() <= BALANCE * pl.col("today")
    parties = parties.with_columns(kept=pl.when(is_all_kept).then("today").otherwise("kept"))
    rest = pl.col("shared") - pl.col("kept")
    rest = pl.when(rest > BALANCE * pl.col("shared")).then(rest).otherwise(0.0)
    return parties, pooled.select(*SOURCE, pooled=rest)


def _summed(parts: list[pl.DataFrame], keys: list[str]) -> pl.DataFrame:
    """Add up the amounts by `keys`, in an order that gives the same digits each time."""
    rows = pl.concat(parts, how="diagonal").fill_null(0.0).sort(pl.all())
    groups = rows.select(pl.struct(keys).rle_id()).to_series().to_numpy()
    amounts = rows.drop(keys)
    sums = {column.name: np.bincount(groups, column.to_numpy()) for column in amounts}
    return rows.select(keys).unique(maintain_order=True).hstack(pl.DataFrame(sums, amounts.schema))


def _mean_losses(contracts: pl.DataFrame, spec: Draws | None) -> Floats:
    """Return the mean of the losses that a run drew for these contracts, each its pair's only one.

    Today's bills have those very draws, so that what a party keeps adds no noise to its gain.
    """
    assert spec is not None, "a view and a world have drawn losses"
    keys = draws.edge_keys(spec.seed, *(keys_of(contracts[column]) for column in EDGE))
    listed = contracts["loss"].to_numpy()
    means = np.empty(len(keys))
    at_once = max(_LOSSES_AT_ONCE // spec.count, 1)
    for first in range(0, len(keys), at_once):
        some = slice(first, first + at_once)
        drawn = draws.lognormal(keys[some], 0, spec.count, listed[some], spec.parameters[0])
        means[some] = drawn.mean(axis=0)
    return means
