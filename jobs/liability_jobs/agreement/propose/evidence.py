"""Make a proposal's runs: a view for each spread, and trials of the agreement as it is written."""

import logging
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl
from msgspec import structs

from liability_core.money.amounts import MAX_UNITS
from liability_jobs.agreement.design.terms import Terms, find_terms
from liability_jobs.agreement.design.views import PARTY, SOURCE, Views
from liability_jobs.agreement.propose.folder import ProposalFolder
from liability_jobs.agreement.propose.fragility import Fragility
from liability_jobs.agreement.propose.means import Means
from liability_jobs.agreement.propose.playbook import playbook_of
from liability_jobs.agreement.propose.request import EVENTS, TAILS, Request
from liability_jobs.agreement.propose.robust import Routes, robust_terms
from liability_jobs.agreement.propose.sheets import (
    AgreementSheets,
    chances_of,
    covered_shocks,
    with_causes,
)
from liability_jobs.agreement.propose.worlds import Inputs, Worlds
from liability_jobs.driver.executor import Executor, Progress
from liability_jobs.driver.job import run_on
from liability_jobs.driver.request import make_job
from liability_jobs.model.manifest import read_manifest
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.standings import Standings
from liability_jobs.spec.reading import Assumption
from liability_jobs.spec.settings import Cycles, Job

# How closely losses move together, in the trial for bad years.
CORRELATION = 0.5
_FITTING_SEED = 0
_FRESH_SEED = 1
_LISTED = "trial-listed"
# The runs in wrong worlds: the seed of each, and the most worlds that it has.
_WRONG = {"trial-wrong": (3, 100), "view-wrong": (4, 48), "view-wrong-playbook": (5, 48)}
# A world has this part of --draws, but not fewer than so many.
_WORLD_DRAWS = 1 / 10
_FEWEST_WORLD_DRAWS = 200
# No draw lies further out than this many standard deviations.
_RAREST_DRAW = 7
_NO_PARTIES = pl.DataFrame(schema={"network_id": pl.String, "party": pl.String})


@dataclass(frozen=True)
class Evidence:
    """All that a proposal rests on. Each trial is under the proposed rule."""

    request: Request
    # The trial at each spread, the middle one first.
    trials: dict[float, Standings]
    listed: Standings
    correlated: Standings
    # The agreement, or `None` if no group has terms.
    sheets: AgreementSheets | None = None
    # The trial at the middle spread in which nobody reports, if there is a playbook.
    by_playbook: Standings | None = None
    # How the agreement fares in wrong worlds. A proposal of release 1.2 was not tried in any.
    fragility: Fragility | None = None
    # Under fixed weights: the terms, and pro-rata for comparison if all parties would join.
    terms: Terms | None = None
    pro_rata: Standings | None = None
    # The `network_id` and `party` of those in a group that has no terms.
    left_out: pl.DataFrame = field(default_factory=lambda: _NO_PARTIES)
    # About the inputs.
    warnings: list[str] = field(default_factory=list)
    is_of_release_1_2: bool = False

    @property
    def main(self) -> Standings:
        return self.trials[self.request.spreads[0]]

    def names(self, parties: pl.DataFrame) -> list[str]:
        """Return the names of any parties, even of those that the agreement leaves out."""
        everyone = self.main if self.terms is None else Standings.of(self.terms.views.first)
        return everyone.names(parties)


def gather_evidence(
    request: Request, folder: ProposalFolder, executor: Executor, progress: Progress
) -> Evidence:
    """Make all of a proposal's runs, or open those that its folder has already."""
    return _Conductor(request, folder, executor, progress).evidence()


@dataclass
class _Conductor:
    """Runs one job after another on one cluster, and counts them as one step."""

    request: Request
    folder: ProposalFolder
    executor: Executor
    progress: Progress
    # The names of the runs that are finished.
    done: list[str] = field(default_factory=list)
    # Those of the first run. Later runs read the same inputs, or tables of our own.
    warnings: list[str] = field(default_factory=list)
    # Whether the trials round each bill, as the agreement does.
    rounds_bills: bool = True

    def evidence(self) -> Evidence:
        self.progress("proposing", 0, self._most_runs)
        evidence = self._with_terms() if self.request.has_terms else self._pro_rata()
        self.progress("proposing", self._most_runs, self._most_runs)
        is_of_release_1_2 = self.folder.is_of_release_1_2
        return replace(evidence, warnings=self.warnings, is_of_release_1_2=is_of_release_1_2)

    @property
    def _most_runs(self) -> int:
        """Count a trial for each spread, and a view too if terms are designed.

        Four more follow: the listed losses, correlated ones, wrong worlds, and the playbook or
        pro-rata's view. The rule robust is also fitted to two runs in wrong worlds.
        """
        runs_per_spread = 2 if self.request.has_terms else 1
        fitted = 2 if self.request.rule == "robust" else 0
        return runs_per_spread * len(self.request.spreads) + 4 + fitted

    def _pro_rata(self) -> Evidence:
        request = self.request
        options = request.options_for(["pro-rata"])
        if self.folder.is_of_release_1_2:
            evidence = self._tried(options)
            sheets = AgreementSheets(request, evidence.main.figures, _NO_PARTIES)
            return replace(evidence, sheets=sheets)
        view = Figures.of(self._run("view-listed", options))
        return self._tried_as_written(AgreementSheets(request, view, _NO_PARTIES))

    def _with_terms(self) -> Evidence:
        """Fit terms to a view for each spread, and try them on fresh draws."""
        request = self.request
        rules = ["shapley"] if "members" in request.options else ["shapley", "pro-rata"]
        options = request.options_for(rules)
        results = [
            self._run(f"view-{spread:g}", options, f"lognormal:{spread!r}", _FITTING_SEED)
            for spread in request.spreads
        ]
        views = Views.of(results)
        knock_ons = None if self.folder.is_of_release_1_2 else playbook_of(results[0])
        if request.rule == "robust" and knock_ons is not None:
            terms: Terms = self._robust_terms(views, knock_ons)
        else:
            terms = find_terms(views, None)
        left_out = _left_out(terms)
        tables = self._store_terms(terms)
        if self.folder.is_of_release_1_2 or covered_shocks(views.first, left_out).is_empty():
            evidence = self._tried_unrounded(terms, left_out, tables)
        else:
            sheets = AgreementSheets(
                request, views.first, left_out, terms, terms.weights, knock_ons
            )
            evidence = self._tried_as_written(sheets)
        pro_rata = Standings(views.first, "pro-rata") if "pro-rata" in rules else None
        return replace(evidence, terms=terms, pro_rata=pro_rata, left_out=left_out)

    def _robust_terms(self, views: Views, knock_ons: pl.DataFrame) -> Terms:
        """Play wrong worlds with reports and by the playbook, and fit the terms to them too."""
        routes = Routes.of(views)
        shocks = with_causes(covered_shocks(views.first, _NO_PARTIES), views.first)
        inputs = {"view-wrong": Inputs.of(views.first, shocks)}
        if len(guided := shocks.join(knock_ons, "network_id", "semi", maintain_order="left")):
            playbook = knock_ons.join(guided, "network_id", "semi", maintain_order="left")
            inputs["view-wrong-playbook"] = replace(
                Inputs.of(views.first, guided), playbook=playbook
            )
        wrong = [
            Means.of_worlds(*self._run_worlds(name, tables), routes.kept)
            for name, tables in inputs.items()
        ]
        return robust_terms(views, routes, wrong, self.request.coin)

    def _store_terms(self, terms: Terms) -> dict[str, str]:
        """Store the unrounded terms as a run takes them, and return the path of each table."""
        parties = terms.parties
        signing = parties.filter(pl.col("gain") >= 0)
        tables = {}
        # Those with no terms go on as today, as outsiders do.
        if 0 < len(signing) < len(parties):
            parties = signing
            tables["members"] = parties.select(PARTY)
        tables["terms"] = parties.select(terms.table.columns)
        if terms.kept is not None:
            share = pl.col("weight") / pl.col("weight").sum().over(SOURCE)
            tables["shares"] = terms.weights.select(*SOURCE, "agent", share=share)
            tables["kept"] = terms.kept
        paths = {name: str(self.folder.store_table(name, rows)) for name, rows in tables.items()}
        if terms.kept is not None:  # There are no factors, so only the fees are read.
            paths["fees"] = paths.pop("terms")
        return paths

    def _tried_as_written(self, sheets: AgreementSheets) -> Evidence:
        """Write the agreement, and try it as `run --agreement` does."""
        self.rounds_bills = _fits_exact_money(sheets)
        is_yearly = sheets.figures.is_yearly
        covered = with_causes(covered_shocks(sheets.figures, sheets.left_out), sheets.figures)
        shocks = covered.rename({"probability": "annual_rate"}) if is_yearly else covered
        if shocks["common_cause"].is_null().all():
            shocks = shocks.drop("common_cause")
        agreement = str(self.folder.store_agreement(sheets.content, sheets.reference))
        options = {
            "agreement": agreement,
            "shocks": str(self.folder.store_table("shocks", shocks)),
            "annual": is_yearly,
        }
        evidence = self._tried(options)
        wrong = self._run_worlds("trial-wrong", Inputs.of(sheets.figures, covered))
        fragility = Fragility.of(*wrong, sheets, evidence.main)
        evidence = replace(evidence, sheets=sheets, fragility=fragility)
        if sheets.playbook.is_empty():
            return evidence
        # The networks that have a cycle, and so no playbook, are skipped.
        options |= {"playbook": agreement, "on_error": "skip"}
        middle = f"lognormal:{self.request.spreads[0]!r}"
        result = self._run("trial-playbook", options, middle, _FRESH_SEED)
        return replace(evidence, by_playbook=Standings.of(Figures.of(result)))

    def _tried_unrounded(
        self, terms: Terms, left_out: pl.DataFrame, tables: dict[str, str]
    ) -> Evidence:
        """Try the terms before they are rounded, as is done where there is no agreement to try.

        Release 1.2 did so in any case, and wrote the agreement from its trial.
        """
        request = self.request
        evidence = self._tried(request.options_for([request.rule], **tables), left_out)
        if not self.folder.is_of_release_1_2 or (terms.gains < 0).all():
            return evidence
        figures = evidence.main.figures
        weights = figures.with_party(figures.result.rows("weights", rule="designed"))
        return replace(evidence, sheets=AgreementSheets(request, figures, left_out, terms, weights))

    def _tried(self, options: dict[str, Any], left_out: pl.DataFrame = _NO_PARTIES) -> Evidence:
        """Try the rule on fresh draws at each spread, on listed losses and on correlated ones."""
        request = self.request
        middle = request.spreads[0]

        def trial(name: str, distribution: str | None, more_tables: Sequence[str]) -> Standings:
            figures = Figures.of(self._run(name, options, distribution, _FRESH_SEED, more_tables))
            chances = None if figures.is_yearly else chances_of(covered_shocks(figures, left_out))
            return Standings(figures, request.rule, chances)

        trials = {
            spread: trial(
                f"trial-{spread:g}", f"lognormal:{spread!r}", TAILS if spread == middle else ()
            )
            for spread in request.spreads
        }
        # Release 1.2 kept no events of this trial, and a run that it finished stays as it is.
        earlier = read_manifest(self.folder.runs / _LISTED)
        has_events = earlier is None or "ledger" in earlier.tables
        listed = trial(_LISTED, None, EVENTS if has_events else ())
        correlated = trial("trial-correlated", f"lognormal:{middle!r},{CORRELATION}", TAILS)
        return Evidence(request, trials, listed, correlated)

    def _run_worlds(self, name: str, inputs: Inputs) -> tuple[Figures, Worlds]:
        """Play wrong worlds around these inputs in one run, at the middle spread."""
        request = self.request
        seed, most = _WRONG[name]
        worlds = Worlds(inputs, request.error, seed, most)
        options: dict[str, Any] = {
            table: str(self.folder.store_table(f"worlds-{name}-{table}", rows))
            for table, rows in worlds.tables.items()
        }
        # All fixed weights lead to the same choices, and these are the quickest to work out.
        rule = "equal" if request.has_terms else request.rule
        wanted = ["source_risk", "edge_risk", *(["summary"] if rule == "pro-rata" else [])]
        options |= {
            "rules": [rule, request.baseline],
            "tables": wanted + [table for table in ("owners", "members") if table in options],
            "cycles": Cycles.FOLLOW if request.options["cycles"] == Cycles.FOLLOW else None,
            "assume": [Assumption.LITERAL_IDS],
            "draws": max(round(request.draws * _WORLD_DRAWS), _FEWEST_WORLD_DRAWS),
            "distribution": f"lognormal:{request.spreads[0]!r}",
            "seed": seed,
        }
        return Figures.of(self._carry_out(make_job("run", name, options))), worlds

    def _run(
        self,
        name: str,
        options: dict[str, Any],
        distribution: str | None = None,
        seed: int = 0,
        more_tables: Sequence[str] = (),
    ) -> Published:
        job = self.request.job(name, options, distribution, seed, more_tables)
        if not self.rounds_bills:
            job = replace(job, settings=structs.replace(job.settings, decimals=None))
        return self._carry_out(job)

    def _carry_out(self, job: Job) -> Published:
        out = self.folder.runs / job.run_id
        overwrite = self.folder.is_made_anew
        if self.done:
            with only_errors():
                manifest = run_on(self.executor, job, out, overwrite)
        else:  # Only the first run judges the inputs, as the others add nothing of a user's.
            job = replace(job, scrutiny=self.request.scrutiny)
            manifest = run_on(self.executor, job, out, overwrite)
            self.warnings = manifest.warnings or []
        self.done.append(job.run_id)
        if len(self.done) < self._most_runs:
            self.progress("proposing", len(self.done), self._most_runs)
        return Published(out, manifest)


def _fits_exact_money(sheets: AgreementSheets) -> bool:
    """Return whether no drawn route could lose more than exact money holds.

    If one could, a coin is far too small against the losses for its rounding to show.
    """
    request = sheets.request
    totals = sheets.contracts.group_by("network_id").agg(pl.col("loss").sum())["loss"]
    spread = min(max(request.spreads), _RAREST_DRAW)
    largest_factor = math.exp(_RAREST_DRAW * spread - spread**2 / 2)
    return bool(max(totals) * largest_factor * 10**request.decimals < MAX_UNITS)


def _left_out(terms: Terms) -> pl.DataFrame:
    """Return the `network_id` and `party` of all in the groups that have no terms."""
    failed = terms.parties.filter(pl.col("gain") < 0).select(PARTY)
    if failed.is_empty():
        return _NO_PARTIES
    everyone = terms.views.party_groups
    return everyone.join(everyone.join(failed, PARTY), "group", "semi").drop("group")


@contextmanager
def only_errors() -> Iterator[None]:
    """Let the runs that this thread makes within the block log only their errors."""
    log = logging.getLogger("liability")
    thread = threading.get_ident()

    def is_news(record: logging.LogRecord) -> bool:
        return record.thread != thread or record.levelno >= logging.ERROR

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
