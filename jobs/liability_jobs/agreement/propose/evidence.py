"""Make a proposal's runs: a view for each spread, the terms, and their trials on fresh draws."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import polars as pl

from liability_jobs.agreement.design.terms import Terms, find_terms
from liability_jobs.agreement.design.views import PARTY, Views
from liability_jobs.agreement.propose.folder import ProposalFolder
from liability_jobs.agreement.propose.request import EVENTS, TAILS, Request
from liability_jobs.driver.executor import Executor, Progress
from liability_jobs.driver.job import run_on
from liability_jobs.model.manifest import read_manifest
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.standings import Standings

# How closely losses move together, in the trial for bad years.
CORRELATION = 0.5
_FITTING_SEED = 0
_FRESH_SEED = 1
_LISTED = "trial-listed"
_NO_PARTIES = pl.DataFrame(schema={"network_id": pl.String, "party": pl.String})


@dataclass(frozen=True)
class Evidence:
    """All that a proposal rests on. Each trial is under the proposed rule."""

    request: Request
    # The trial at each spread, the middle one first.
    trials: dict[float, Standings]
    listed: Standings
    correlated: Standings
    # Under the rule designed: its terms, and pro-rata for comparison if all parties would join.
    terms: Terms | None = None
    pro_rata: Standings | None = None
    # The `network_id` and `party` of those in a group that has no terms.
    left_out: pl.DataFrame = field(default_factory=lambda: _NO_PARTIES)
    # About the inputs.
    warnings: list[str] = field(default_factory=list)

    @property
    def main(self) -> Standings:
        return self.trials[self.request.spreads[0]]

    @property
    def has_agreement(self) -> bool:
        return self.terms is None or bool((self.terms.gains >= 0).any())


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
    # Those of the first run. Later runs read the same inputs, and tables of our own.
    warnings: list[str] = field(default_factory=list)

    def evidence(self) -> Evidence:
        self._show_progress()
        if self.request.rule == "designed":
            evidence = self._designed()
        else:
            evidence = self._tried("pro-rata", _NO_PARTIES)
        return replace(evidence, warnings=self.warnings)

    def _show_progress(self) -> None:
        # Each spread has a trial, and a view too if terms are designed. Two more trials follow,
        # one on the listed losses and one on correlated losses.
        runs_per_spread = 2 if self.request.rule == "designed" else 1
        total = runs_per_spread * len(self.request.spreads) + 2
        self.progress("proposing", len(self.done), total)

    def _designed(self) -> Evidence:
        """Fit terms to a view for each spread, and try them on fresh draws."""
        request = self.request
        rules = ["shapley"] if "members" in request.options else ["shapley", "pro-rata"]
        results = [
            self._run(f"view-{spread:g}", rules, f"lognormal:{spread!r}", _FITTING_SEED)
            for spread in request.spreads
        ]
        views = Views.of(results)
        terms = find_terms(views, None)
        parties = terms.parties
        left_out = _NO_PARTIES
        failed = parties.filter(pl.col("gain") < 0).select("network_id", "party")
        if len(failed):
            groups = views.party_groups.join(failed, ["network_id", "party"])
            left_out = views.party_groups.join(groups, "group", "semi").drop("group")
        tables = {}
        # Those with no terms go on as today, as outsiders do.
        if 0 < len(failed) < len(parties):
            parties = parties.filter(pl.col("gain") >= 0)
            tables["members"] = parties.select(PARTY)
        tables["terms"] = parties.select(terms.table.columns)
        paths = {}
        for table, rows in tables.items():
            paths[table] = str(self.folder.store_table(table, rows))
        pro_rata = Standings(views.first, "pro-rata") if "pro-rata" in rules else None
        return replace(self._tried("designed", left_out, **paths), terms=terms, pro_rata=pro_rata)

    def _tried(self, rule: str, left_out: pl.DataFrame, **tables: str) -> Evidence:
        """Try a rule on fresh draws at each spread, on the listed losses and on correlated ones."""
        request = self.request
        middle = request.spreads[0]

        def trial(name: str, distribution: str | None, more_tables: Sequence[str]) -> Standings:
            result = self._run(name, [rule], distribution, _FRESH_SEED, more_tables, **tables)
            figures = Figures.of(result)
            chances = None if figures.is_yearly else _chances(figures, left_out)
            return Standings(figures, rule, chances)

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
        return Evidence(request, trials, listed, correlated, left_out=left_out)

    def _run(
        self,
        name: str,
        rules: Sequence[str],
        distribution: str | None,
        seed: int,
        more_tables: Sequence[str] = (),
        **tables: str,
    ) -> Published:
        job = self.request.job(name, rules, distribution, seed, more_tables, **tables)
        out = self.folder.runs / name
        overwrite = self.folder.is_made_anew
        if self.done:
            with only_errors():
                manifest = run_on(self.executor, job, out, overwrite)
        else:  # Every run reads the same inputs, so only the first judges them.
            job = replace(job, scrutiny=self.request.scrutiny)
            manifest = run_on(self.executor, job, out, overwrite)
            self.warnings = manifest.warnings or []
        self.done.append(name)
        self._show_progress()
        return Published(out, manifest)


def _chances(figures: Figures, left_out: pl.DataFrame) -> pl.DataFrame:
    """Return each network's `probability` of a shock that the agreement covers."""
    assert figures.sources is not None
    sources = figures.with_party(figures.sources.filter(rule=figures.result.baseline), "source")
    covered = sources.join(left_out, ["network_id", "party"], "anti")
    return covered.group_by("network_id").agg(pl.col("probability").sum())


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
