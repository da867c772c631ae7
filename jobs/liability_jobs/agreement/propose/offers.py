"""Each party's offer: a term sheet with its own figures only."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.agreement.propose.recommendation import SPREAD
from liability_jobs.agreement.propose.sheets import AgreementSheets
from liability_jobs.display import percent
from liability_jobs.present.report.elements import Headline, Money
from liability_jobs.present.report.fields import badness
from liability_jobs.present.report.page import template
from liability_jobs.results.standings import party_keys

# So that an offer fits on two printed pages.
_MOST_SHARES = 14


@dataclass(frozen=True)
class Offers:
    """For the parties of the agreement that pay anything, today or under it."""

    evidence: Evidence
    sheets: AgreementSheets
    money: Money

    def pages(self) -> Iterator[tuple[str, str]]:
        """Each party's name, and its page."""
        main = self.evidence.main
        for name, party in zip(main.names(main.signing), main.signing.to_dicts(), strict=True):
            yield name, template("offer.html").render(self._facts(name, party))

    def _facts(self, name: str, party: dict[str, Any]) -> dict[str, Any]:
        evidence, money, figures = self.evidence, self.money, self.evidence.main.figures
        key = tuple(party[column] for column in evidence.main.keys)
        rows = {table: parts.get(key, []) for table, parts in self._by_party.items()}
        shares, exact = rows["shares"], Money(evidence.request.decimals, money.currency)
        fees = [row for row in rows["fees"] if row["fee"]]
        change = "You save" if party["gain"] >= 0 else "You pay more by"
        share = "" if party["share"] is None else f"{percent(abs(party['share']))} of today's bill"
        return {
            "name": name,
            "reference": self.sheets.reference,
            "date": figures.result.manifest.completed_at[:10],
            "rule": evidence.request.rule,
            "basis": figures.basis,
            "is_yearly": figures.is_yearly,
            "how_rare": badness(figures)[1],
            "spread": f"{evidence.request.spreads[0]:g}",
            "spread_meaning": SPREAD,
            "has_members": "members" in evidence.request.options,
            "pays_outside": bool(rows["outside"]),
            "is_cut": figures.result.has("cut_edges"),
            "money": money,
            "exact": exact,
            "percent": percent,
            "headlines": [
                Headline("You pay today", money(party["today"]), figures.basis),
                Headline(
                    "You would pay",
                    money(party["bears"]),
                    figures.basis + (", with your fee" if fees else ""),
                ),
                Headline(
                    change,
                    money(abs(party["gain"])),
                    share,
                    "good" if party["gain"] >= 0 else "bad",
                ),
            ],
            "cases": rows["cases"],
            "shares": shares[:_MOST_SHARES],
            "other_shares": shares[_MOST_SHARES:],
            "largest": max((row["max_liability"] for row in rows["largest"]), default=0),
            "tails": rows["tails"],
            "fees": fees,
            "has_networks": figures.result.manifest.totals.networks > 1,
        }

    @cached_property
    def _by_party(self) -> dict[str, dict[Any, list[dict[str, Any]]]]:
        """The rows of each table, by the keys of the party that they are about."""
        evidence, main, sheets = self.evidence, self.evidence.main, self.sheets
        trials = {f"Spread {spread:g}": trial for spread, trial in sorted(evidence.trials.items())}
        trials["Exactly as listed"] = evidence.listed
        cases = [trial.sharing.with_columns(case=pl.lit(name)) for name, trial in trials.items()]
        shares = sheets.shares.group_by("network_id", "source", "party").agg(pl.col("share").sum())
        largest = main.figures.measures("summary", "owner_summary")
        assert largest is not None
        assert main.tails is not None
        assert evidence.correlated.tails is not None
        keys = party_keys(main.tails)
        together = evidence.correlated.tails.select(*keys, joint="bad", joint_today="bad_today")
        tables = {
            "cases": pl.concat(cases, how="diagonal"),
            "shares": shares.sort(-pl.col("share"), "network_id", "source"),
            "largest": largest.filter(rule=pl.lit(main.rule)),
            "tails": main.tails.join(together, keys),
            "fees": sheets.terms,
            "outside": main.paying.filter(
                False if main.figures.members is None else ~pl.col("is_member")
            ),
        }
        return {
            name: {
                key: part.to_dicts()
                for key, part in rows.partition_by(main.keys, as_dict=True).items()
            }
            for name, rows in tables.items()
        }
