"""Each party's offer: a term sheet with its own figures only."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from liability_jobs.agreement.design.views import PARTY, SOURCE
from liability_jobs.agreement.propose.dangers import Dangers
from liability_jobs.agreement.propose.evidence import Evidence
from liability_jobs.agreement.propose.recommendation import SPREAD
from liability_jobs.agreement.propose.robust import RobustTerms
from liability_jobs.agreement.propose.sheets import AgreementSheets
from liability_jobs.display import percent
from liability_jobs.present.report.elements import Headline, Money
from liability_jobs.present.report.fields import badness
from liability_jobs.present.report.page import template
from liability_jobs.results.assumptions import independence_assumed
from liability_jobs.results.grouping import EDGE
from liability_jobs.results.standings import party_keys

# The most shares that an offer lists before its annex, so that the rest fits on two printed pages.
_MOST_SHARES = 8
# A table's rows, by the keys of the party that they are about. A party with no rows is absent.
_RowsByParty = dict[tuple[Any, ...], list[dict[str, Any]]]


@dataclass(frozen=True)
class _Tables:
    """The tables that the offers draw on."""

    # What a party pays in each trial.
    cases: _RowsByParty
    # Its share of a shock at each source, the largest first.
    shares: _RowsByParty
    # Its risk measures, among which is its largest bill.
    largest: _RowsByParty
    # Its bad cases, with independent losses and with correlated ones.
    tails: _RowsByParty
    fees: _RowsByParty
    # What it pays in networks in which it is not a member.
    outside: _RowsByParty
    # The contracts that it could cancel, and those that its suppliers could.
    supplies: _RowsByParty
    receives: _RowsByParty
    # Its contracts, as supplier or customer, that were left out to break a cycle.
    cut: _RowsByParty
    # The contracts that it pays for alone, each with the `sources` after whose shocks it does.
    kept: _RowsByParty
    # Its bad cases that grow tenfold.
    exposed: _RowsByParty
    # The share of the wrong worlds in which it loses.
    loses: dict[tuple[Any, ...], float]


@dataclass(frozen=True)
class Offers:
    """The offers to those parties of the agreement that pay anything, today or under it."""

    evidence: Evidence
    sheets: AgreementSheets
    dangers: Dangers

    def pages(self) -> Iterator[tuple[str, str]]:
        """Yield each party's name, and its page."""
        main = self.evidence.main
        for name, party in zip(main.names(main.signing), main.signing.to_dicts(), strict=True):
            yield name, template("offer.html").render(self._facts(name, party))

    def _facts(self, name: str, party: dict[str, Any]) -> dict[str, Any]:
        """Return the values that the template of a party's offer takes."""
        evidence = self.evidence
        money = self.dangers.money
        figures = evidence.main.figures
        tables = self._by_party
        key = tuple(party[column] for column in evidence.main.keys)
        shares = tables.shares.get(key, [])
        largest = max((row["max_liability"] for row in tables.largest.get(key, [])), default=0)
        fees = [row for row in tables.fees.get(key, []) if row["fee"]]
        supplies = tables.supplies.get(key, [])
        causes = [cause.name for cause in figures.result.manifest.causes]
        return {
            "name": name,
            "reference": self.sheets.reference,
            "date": figures.result.manifest.completed_at[:10],
            "rule": evidence.request.rule,
            "basis": figures.basis,
            "is_yearly": figures.is_yearly,
            "independence": independence_assumed(causes),
            "wrong_world": self.dangers.wrong_world,
            "worlds": evidence.fragility and evidence.fragility.worlds,
            "loses": tables.loses.get(key),
            "exposed": tables.exposed.get(key, []),
            "how_rare": badness(figures)[1],
            "spread": f"{evidence.request.spreads[0]:g}",
            "spread_meaning": SPREAD,
            "has_members": "members" in evidence.request.options,
            "pays_outside": key in tables.outside,
            "is_cut": figures.result.has("cut_edges"),
            "money": money,
            "exact": Money(evidence.request.decimals, money.currency),
            "percent": percent,
            "headlines": [
                Headline("You pay today", money(party["today"]), figures.basis),
                Headline(
                    "You would pay",
                    money(party["bears"]),
                    figures.basis + (", with your fee" if fees else ""),
                ),
                _change(party, money),
            ],
            "cases": tables.cases.get(key, []),
            "shares": shares,
            "kept": tables.kept.get(key, []),
            "most_shares": _MOST_SHARES,
            "supplies": supplies,
            "receives": tables.receives.get(key, []),
            "cut": tables.cut.get(key, []),
            "has_choice": any(row["has_choice"] for row in supplies),
            "has_additions": any(row["add"] is not None for row in supplies),
            "largest": largest,
            "tails": tables.tails.get(key, []),
            "fees": fees,
            "has_networks": figures.result.manifest.totals.networks > 1,
        }

    @cached_property
    def _by_party(self) -> _Tables:
        """Return the tables that the offers draw on, each split by party."""
        evidence = self.evidence
        main = evidence.main
        sheets = self.sheets
        trials = {f"Spread {spread:g}": trial for spread, trial in sorted(evidence.trials.items())}
        trials["Exactly as listed"] = evidence.listed
        cases = [trial.sharing.with_columns(case=pl.lit(name)) for name, trial in trials.items()]
        if trial := evidence.by_playbook:
            # For a party that is also in a network with no playbook, this would be only a part.
            untried = main.figures.parties.join(trial.figures.networks, "network_id", "anti")
            whole = trial.sharing.join(untried, main.keys, "anti")
            cases.append(whole.with_columns(case=pl.lit("Nobody reports")))
        shares = sheets.shares.group_by(*SOURCE, "party").agg(pl.col("share").sum())
        if isinstance(evidence.terms, RobustTerms):
            # Where nobody has a choice, every contract is kept, and a share is of nothing.
            shares = shares.join(evidence.terms.routes.choosers, SOURCE, "semi")
        kept = sheets.kept.group_by(EDGE).agg(sources=pl.col("source").sort())
        loses = {}
        if evidence.fragility:
            loses = {row[:-1]: row[-1] for row in evidence.fragility.parties.rows()}
        largest = main.figures.measures("summary", "owner_summary")
        assert largest is not None
        assert main.tails is not None
        assert evidence.correlated.tails is not None
        keys = party_keys(main.tails)
        together = evidence.correlated.tails.select(*keys, joint="bad", joint_today="bad_today")
        is_outside = False if main.figures.members is None else ~pl.col("is_member")
        cut = sheets.contracts.join(self._contracts, EDGE, "anti").filter(
            pl.col("from_agent") != pl.col("to_agent")
        )

        def by_party(rows: pl.DataFrame) -> _RowsByParty:
            parts = rows.partition_by(main.keys, as_dict=True)
            return {key: part.to_dicts() for key, part in parts.items()}

        return _Tables(
            cases=by_party(pl.concat(cases, how="diagonal")),
            shares=by_party(shares.sort(-pl.col("share"), "network_id", "source")),
            largest=by_party(largest.filter(rule=pl.lit(main.rule))),
            tails=by_party(main.tails.join(together, keys)),
            fees=by_party(sheets.terms),
            outside=by_party(main.paying.filter(is_outside)),
            supplies=by_party(self._of_signers(self._contracts, "from_agent")),
            receives=by_party(self._of_signers(self._contracts.drop("add"), "to_agent")),
            kept=by_party(self._of_signers(kept.join(sheets.contracts, EDGE), "from_agent")),
            exposed=by_party(self.dangers.exposed),
            loses=loses,
            cut=by_party(
                pl.concat([self._of_signers(cut, end) for end in EDGE[1:]]).unique(
                    maintain_order=True
                )
            ),
        )

    @cached_property
    def _contracts(self) -> pl.DataFrame:
        """Return the contracts that can be cancelled, with what their supplier should `add`.

        That is the customer's knock-on less the lowest among the supplier's customers, which ranks
        the contracts alike and tells less about other firms. It is null where there is no choice.
        """
        usable = self.sheets.figures.usable_contracts
        assert usable is not None, "the agreement was written from them"
        contracts = usable.join(self.sheets.contracts, EDGE, "semi")
        playbook = self.sheets.playbook
        contracts = contracts.join(
            playbook.rename({"agent": "to_agent"}), ["network_id", "to_agent"], "left"
        )
        site = "network_id", "from_agent"
        has_choice = pl.len().over(site) > 1
        has_playbook = pl.col("network_id").is_in(playbook["network_id"].unique().implode())
        knock_on = pl.col("knock_on").fill_null(0)
        add = pl.when(has_choice & has_playbook).then(knock_on - knock_on.min().over(site))
        return contracts.with_columns(has_choice=has_choice, add=add).drop("knock_on")

    def _of_signers(self, contracts: pl.DataFrame, end: str) -> pl.DataFrame:
        """Return the contracts with the `party` at one end, where that party is a member."""
        figures = self.evidence.main.figures
        rows = figures.with_party(contracts, end)
        if figures.members is not None:
            rows = rows.join(figures.members, PARTY, "semi")
        return rows.sort(*dict.fromkeys(["network_id", end, *EDGE]), "loss")


def _change(party: dict[str, Any], money: Money) -> Headline:
    """Return the card that says what a party saves, or pays more."""
    gain = party["gain"]
    note = ""
    if party["bears"] < 0:
        note = "all of today's bill, and you are paid on top"
    elif party["share"] is not None:
        note = f"{percent(abs(party['share']))} of today's bill"
    if gain < 0:
        return Headline("You pay more by", money(-gain), note, "bad")
    return Headline("You save", money(gain), note, "good" if gain else "")
