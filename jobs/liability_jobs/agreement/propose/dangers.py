"""What could go wrong for a party that gains on average: wrong inputs, and a far worse bad case."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.agreement.propose.worlds import RATE_FACTOR
from liability_jobs.display import counted, percent, some_of
from liability_jobs.present.report.elements import Money
from liability_jobs.present.report.fields import badness

# Terms are fragile if over this share of the parties lose in a wrong world on average, or if any
# one party loses in over this share of the worlds.
_FRAGILE_ON_AVERAGE = 0.1
_FRAGILE_FOR_ONE = 0.25
# A party is exposed if its bad case grows by this factor or more.
_EXPOSURE = 10


@dataclass(frozen=True)
class Dangers:
    """The findings that the advice, the report and the offers all give, and their words."""

    evidence: Evidence
    money: Money

    @property
    def is_fragile(self) -> bool:
        fragility = self.evidence.fragility
        if fragility is None:
            return False
        is_often = fragility.parties["loses"] > _FRAGILE_FOR_ONE
        return fragility.mean_share > _FRAGILE_ON_AVERAGE or is_often.any()

    @property
    def wrong_world(self) -> str:
        """Return what is wrong in a wrong world, as the end of a sentence."""
        how_often = "yearly rate" if self.evidence.main.figures.is_yearly else "chance"
        return (
            f"each listed loss is off by up to {percent(self.evidence.request.error)} and each "
            f"shock's {how_often} by up to a factor of {RATE_FACTOR}"
        )

    def if_wrong(self) -> str:
        """Return the sentence that says how often firms lose if the inputs are wrong."""
        fragility = self.evidence.fragility
        if fragility is None:
            return "It was not tried with wrong inputs; to do that, propose again with --overwrite."
        tried = f"In {counted(fragility.worlds, 'wrong world')}, where {self.wrong_world},"
        losers = fragility.parties.filter(pl.col("loses") > 0)
        if losers.is_empty():
            return f"{tried} no firm ever paid more than today."
        return (
            f"{tried} on average {percent(fragility.mean_share)} of the firms paid more than "
            f"today; {self.evidence.main.names(losers)[0]} did so most often, in "
            f"{percent(losers['loses'][0])} of the worlds."
        )

    @cached_property
    def exposed(self) -> pl.DataFrame:
        """Return the `tails` of the signers whose bad case grows tenfold, the worst first."""
        main = self.evidence.main
        assert main.tails is not None
        bad, bad_today = pl.col("bad"), pl.col("bad_today")
        rows = main.tails.join(main.signing, main.keys, "semi", maintain_order="left")
        rows = rows.filter(bad >= _EXPOSURE * bad_today, bad > self.evidence.request.coin)
        return rows.sort(bad_today - bad, maintain_order=True)

    def if_unlucky(self) -> str:
        """Return the sentences that name the `exposed`, or nothing if there are none."""
        if self.exposed.is_empty():
            return ""
        names = list(dict.fromkeys(self.evidence.main.names(self.exposed)))
        first = self.exposed.row(0, named=True)
        what, _ = badness(self.evidence.main.figures)
        return (
            f"A bad {what} grows tenfold or more for {some_of(names, 2)}: that of {names[0]} goes "
            f"from {self.money(first['bad_today'])} to {self.money(first['bad'])}. Such a firm "
            "should sign only if it can bear that."
        )
