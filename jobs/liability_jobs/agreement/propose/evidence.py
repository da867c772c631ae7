"""Make a proposal's runs: a view for each spread, the terms, and their trials on fresh draws."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import polars as pl

from liability_jobs.agreement.design.terms import Terms, find_terms
from liability_jobs.agreement.design.views import PARTY, Views
from liability_jobs.agreement.propose.folder import ProposalFolder
from liability_jobs.agreement.propose.request import Request
from liability_jobs.driver.executor import Executor, Progress
from liability_jobs.driver.inputs import Inputs
from liability_jobs.driver.job import run_on
from liability_jobs.model.manifest import identities_of
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.standings import Standings
from liability_jobs.results.table_file import table_bytes
from liability_jobs.storage import atomic

# How closely losses move together, in the trial for bad years.
CORRELATION = 0.5
_FITTING_SEED, _FRESH_SEED = 0, 1
_NO_PARTIES = pl.DataFrame(schema={"network_id": pl.String, "party": pl.String})


@dataclass(frozen=True)
class Evidence:
    """All that a proposal rests on. Each trial is under the proposed rule."""

    request: Request
    # By spread, the middle one first.
    trials: dict[float, Standings]
    listed: Standings
    correlated: Standings
    # Under the rule designed: its terms, and pro-rata for comparison if all parties would join.
    terms: Terms | None = None
    pro_rata: Standings | None = None
    # The `network_id` and `party` of those in a group that has no terms.
    left_out: pl.DataFrame = field(default_factory=lambda: _NO_PARTIES)

    @property
    def main(self) -> Standings:
        return self.trials[self.request.spreads[0]]

    @property
    def has_agreement(self) -> bool:
        return self.terms is None or bool((self.terms.gains >= 0).any())


class Conductor:
    """Runs one job after another on one cluster, and counts them as one step."""

    def __init__(
        self, request: Request, folder: ProposalFolder, executor: Executor, progress: Progress
    ) -> None:
        self._request, self._folder, self._executor = request, folder, executor
        self._progress, self._done = progress, list[str]()
        runs_per_spread = 2 if request.rule == "designed" else 1
        self._total = runs_per_spread * len(request.spreads) + 2

    @cached_property
    def _inputs(self) -> Inputs:
        inputs = Inputs.find(self._request.job("proposal", ["shapley"], None, 0, with_tails=False))
        inputs.fingerprint(self._executor)
        return inputs

    @cached_property
    def _asked(self) -> dict[str, Any]:
        """What tells this proposal from another in the same folder."""
        settings = {name: value for name, value in vars(self._request).items() if name != "options"}
        return {"inputs": identities_of(self._inputs.job, self._inputs.records())[0], **settings}

    def evidence(self) -> Evidence:
        request, folder, inputs = self._request, self._folder, self._inputs.files.values()
        folder.check(self._asked, (file.location for files in inputs for file in files))
        self._progress("proposing", 0, self._total)
        evidence = (
            self._designed() if request.rule == "designed" else self._tried("pro-rata", _NO_PARTIES)
        )
        folder.remove_runs_but(self._done)
        return evidence

    def _designed(self) -> Evidence:
        request, folder = self._request, self._folder
        rules = ["shapley"] if "members" in request.options else ["shapley", "pro-rata"]
        results = [
            self._run(f"view-{spread:g}", rules, f"lognormal:{spread!r}", _FITTING_SEED)
            for spread in request.spreads
        ]
        views = Views.of(results)
        terms = find_terms(views, None)
        parties, tables, left_out = terms.parties, {}, _NO_PARTIES
        failed = parties.filter(pl.col("gain") < 0).select("network_id", "party")
        if len(failed):
            groups = views.party_groups.join(failed, ["network_id", "party"])
            left_out = views.party_groups.join(groups, "group", "semi").drop("group")
        if 0 < len(failed) < len(parties):  # Those with no terms go on as today, as outsiders do.
            parties = parties.filter(pl.col("gain") >= 0)
            tables["members"] = parties.select(PARTY)
        tables["terms"] = parties.select(terms.table.columns)
        paths = {}
        for table, rows in tables.items():
            file = folder.runs / f"{table}.parquet"
            atomic.write(file, table_bytes(rows, file))
            paths[table] = str(file)
        pro_rata = Standings(views.first, "pro-rata") if "pro-rata" in rules else None
        return replace(self._tried("designed", left_out, **paths), terms=terms, pro_rata=pro_rata)

    def _tried(self, rule: str, left_out: pl.DataFrame, **tables: str) -> Evidence:
        request, middle = self._request, self._request.spreads[0]

        def trial(name: str, distribution: str | None, with_tails: bool) -> Standings:
            result = self._run(name, [rule], distribution, _FRESH_SEED, with_tails, **tables)
            figures = Figures.of(result)
            return Standings(
                figures, rule, None if figures.is_yearly else _chances(figures, left_out)
            )

        trials = {
            spread: trial(f"trial-{spread:g}", f"lognormal:{spread!r}", spread == middle)
            for spread in request.spreads
        }
        listed = trial("trial-listed", None, with_tails=False)
        correlated = trial(
            "trial-correlated", f"lognormal:{middle!r},{CORRELATION}", with_tails=True
        )
        return Evidence(request, trials, listed, correlated, left_out=left_out)

    def _run(
        self,
        name: str,
        rules: Sequence[str],
        distribution: str | None,
        seed: int,
        with_tails: bool = False,
        **tables: str,
    ) -> Published:
        job = self._request.job(name, rules, distribution, seed, with_tails, **tables)
        out = self._folder.runs / name
        with _only_errors(is_repeat=bool(self._done)):
            manifest = run_on(self._executor, job, out, self._folder.overwrite)
        if not self._done:  # Not before, as inputs that are refused must change nothing.
            self._folder.record(self._asked)
        self._done.append(name)
        self._progress("proposing", len(self._done), self._total)
        return Published(out, manifest)


def _chances(figures: Figures, left_out: pl.DataFrame) -> pl.DataFrame:
    """Each network's `probability` of a shock that the agreement covers."""
    assert figures.sources is not None
    sources = figures.with_party(figures.sources.filter(rule=figures.result.baseline), "source")
    covered = sources.join(left_out, ["network_id", "party"], "anti")
    return covered.group_by("network_id").agg(pl.col("probability").sum())


@contextmanager
def _only_errors(is_repeat: bool) -> Iterator[None]:
    """Every run reads the same inputs, so only the first says what it finds in them."""
    log, thread = logging.getLogger("liability"), threading.get_ident()

    def is_news(record: logging.LogRecord) -> bool:
        return not is_repeat or record.thread != thread or record.levelno >= logging.ERROR

    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)
