"""Wrong worlds: copies of a proposal's networks in which every loss and every rate is off.

All the copies are played in one run, each as a network of its own. Under fixed weights the choices
do not depend on the shares, so that run gives the mean bills under any shares and fees.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
import pyarrow as pa

from liability_core.arrays import Floats
from liability_core.money import draws
from liability_jobs.agreement.design.views import PARTY, SOURCE
from liability_jobs.model.coded import hashes
from liability_jobs.results.figures import Figures
from liability_jobs.spec import limits

# A rate is off by a factor of up to this, either way.
RATE_FACTOR = 2
# Large inputs get fewer worlds, so that all of them together have about this many contracts.
_CONTRACTS = 400_000
_FEWEST_WORLDS = 10
# A copy's id is the world's number in so many digits, a colon, and the network's id.
_DIGITS = 3
# Wrong figures keep this many digits, so that they are the same on every machine.
_FIGURES = 9
# The errors are drawn with other seeds than the losses around them.
_SEED_OF_LOSSES = 1_000
_SEED_OF_RATES = 2_000


@dataclass(frozen=True)
class Inputs:
    """The tables that a proposal rests on, as they were understood."""

    # The contracts that can be cancelled.
    networks: pl.DataFrame
    # Each `source` with its `probability`, which may be a yearly rate, and any `common_cause`.
    shocks: pl.DataFrame
    owners: pl.DataFrame | None
    members: pl.DataFrame | None
    is_yearly: bool
    playbook: pl.DataFrame | None = None

    @classmethod
    def of(cls, figures: Figures, shocks: pl.DataFrame) -> "Inputs":
        """Return the inputs of a run, for the networks that have any of these shocks."""
        assert figures.usable_contracts is not None, "the caller has read them"
        networks = figures.usable_contracts.join(
            shocks, "network_id", "semi", maintain_order="left"
        )
        ends = [networks.select("network_id", agent=end) for end in ("from_agent", "to_agent")]
        agents = figures.with_party(pl.concat(ends).unique().sort(pl.all()))
        owners = agents.rename({"party": "owner"}) if figures.result.has_owners else None
        members = figures.members
        if members is not None:
            members = members.join(agents, PARTY, "semi").sort(PARTY)
        return cls(networks, shocks, owners, members, figures.is_yearly)


@dataclass(frozen=True)
class Worlds:
    """Up to `most` wrong worlds around some inputs. Each seed gives other worlds."""

    inputs: Inputs
    # A listed loss is off by up to this share of it.
    error: float
    seed: int
    most: int

    @cached_property
    def count(self) -> int:
        networks = self.inputs.networks
        by_size = max(_CONTRACTS // len(networks), _FEWEST_WORLDS)
        return min(self.most, by_size, limits.NETWORKS // networks["network_id"].n_unique())

    @cached_property
    def tables(self) -> dict[str, pl.DataFrame]:
        """Return the input tables of the run that plays all the worlds, by their names."""
        share = (pl.col("probability") / pl.col("probability").sum().over("network_id")).fill_nan(0)
        tables = {
            "networks": self._networks,
            "shocks": self._shocks.with_columns(share.round_sig_figs(_FIGURES)),
        }
        for name in ("owners", "members", "playbook"):
            if (rows := getattr(self.inputs, name)) is not None:
                tables[name] = self.copies(rows)
        return tables

    @cached_property
    def totals(self) -> pl.DataFrame:
        """Return each copy's `total` rate or chance of a shock. Its run takes that to be 1."""
        shocks = self._shocks if self.inputs.is_yearly else self.copies(self.inputs.shocks)
        total = pl.col("probability").sum().round_sig_figs(_FIGURES)
        return shocks.group_by("network_id").agg(total=total)

    def copies(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return the rows once for each world, with the `network_id` of that world's copy."""
        worlds = pl.DataFrame({"world": [f"{k:0{_DIGITS}}:" for k in range(self.count)]})
        copies = worlds.join(rows, how="cross", maintain_order="left_right")
        return copies.with_columns(network_id=pl.col("world") + pl.col("network_id")).drop("world")

    @staticmethod
    def by_world(rows: pl.DataFrame) -> pl.DataFrame:
        """Return rows of the copies with their `world`, and the id of the network itself."""
        copy = pl.col("network_id")
        world = copy.str.head(_DIGITS).cast(pl.Int64)
        return rows.with_columns(world=world, network_id=copy.str.slice(_DIGITS + 1))

    @cached_property
    def _networks(self) -> pl.DataFrame:
        rows = self.copies(self.inputs.networks)
        off = self.error * _evenly(rows.drop("loss"), _SEED_OF_LOSSES + self.seed)
        return rows.with_columns((pl.col("loss") * (1 + off)).round_sig_figs(_FIGURES))

    @cached_property
    def _shocks(self) -> pl.DataFrame:
        """Return each source's wrong rate. All the rows of a common cause are off alike."""
        rows = self.copies(self.inputs.shocks)
        lone_source = pl.when(pl.col("common_cause").is_null()).then("source")
        subjects = rows.select("network_id", "common_cause", lone_source)
        factors = np.power(RATE_FACTOR, _evenly(subjects, _SEED_OF_RATES + self.seed))
        wrong = (pl.col("probability") * factors).round_sig_figs(_FIGURES)
        return (
            rows.with_columns(wrong)
            .group_by(SOURCE, maintain_order=True)
            .agg(pl.col("probability").sum())
        )


def _evenly(subjects: pl.DataFrame, seed: int) -> Floats:
    """Draw a number from -1 to 1 for each row, which depends only on its texts and the seed."""
    texts = subjects.select(pl.concat_str(pl.all().fill_null(""), separator="\0")).to_series()
    keys = draws.network_keys(seed, keys_of(texts))
    drawn: Floats = draws.uniform(keys, 0, 1, -1.0, 1.0)[0]
    return drawn


def keys_of(texts: pl.Series) -> draws.Keys:
    return hashes(texts.rechunk().to_arrow().cast(pa.string()))
