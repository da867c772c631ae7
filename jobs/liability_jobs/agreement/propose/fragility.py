"""How often each party pays more than today under the agreement, if the inputs were wrong."""

from dataclasses import dataclass

import polars as pl

from liability_jobs.agreement.design.views import PARTY
from liability_jobs.agreement.propose.means import Means, in_each_world
from liability_jobs.agreement.propose.sheets import AgreementSheets
from liability_jobs.agreement.propose.worlds import Worlds
from liability_jobs.results.figures import Figures
from liability_jobs.results.standings import Standings

# A party loses if it pays over this share more than today.
MARGIN = 0.01
# Less than this share of all that is paid today is the rounding of the fees and the shares.
_DUST = 1e-9


@dataclass(frozen=True)
class Fragility:
    """The outcome of the trial in wrong worlds."""

    worlds: int
    # Each signer that pays, with the share of the worlds in which it `loses`, the largest first.
    parties: pl.DataFrame

    @classmethod
    def of(
        cls, figures: Figures, worlds: Worlds, sheets: AgreementSheets, main: Standings
    ) -> "Fragility":
        """Work it out from the run that played the `worlds`. `main` is the agreement's trial."""
        if sheets.designed is None:
            bills = _bills_as_booked(figures, worlds)
        else:
            bills = Means.of_worlds(figures, worlds, sheets.kept).bills(sheets.shares)
        if main.figures.members is not None:
            bills = bills.join(main.figures.members, PARTY, "semi")
        if main.figures.fees is not None:
            numbers = pl.DataFrame({"world": range(worlds.count)})
            fees = numbers.join(main.figures.fees.rename({"fee": "bears"}), how="cross")
            bills = pl.concat([bills, fees], how="diagonal")
        today = pl.col("today")
        sums = bills.group_by("world", *main.keys).agg(pl.col("today", "bears").sum())
        most = today * (1 + MARGIN) + _DUST * today.sum().over("world")
        losses = sums.with_columns(loses=pl.col("bears") > most).group_by(main.keys)
        shares = losses.agg(pl.col("loses").sum() / worlds.count)
        parties = main.signing.select(main.keys).join(shares, main.keys, "left").fill_null(0)
        return cls(worlds.count, parties.sort(-pl.col("loses"), *main.keys))

    @property
    def mean_share(self) -> float:
        """Return the share of the parties that lose in a world, on average."""
        return float(self.parties["loses"].sum()) / max(len(self.parties), 1)


def _bills_as_booked(figures: Figures, worlds: Worlds) -> pl.DataFrame:
    """Return what each party pays `today` and what it `bears`, if the run played the very rule."""
    parties = figures.parties
    today = parties.filter(rule=pl.lit(figures.result.baseline)).select(*PARTY, today="bears")
    agreed = parties.filter(rule=pl.lit(figures.result.rules[0])).select(*PARTY, "bears")
    return in_each_world(today.join(agreed, PARTY), worlds)
