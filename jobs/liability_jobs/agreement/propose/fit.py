"""Refuse, before any work, inputs that are too large for a workbook or for the rule robust."""

import numpy as np
import polars as pl
import pyarrow as pa

from liability_jobs.agreement.propose.evidence import only_errors
from liability_jobs.agreement.propose.request import Request
from liability_jobs.agreement.propose.sheets import refuse_rows
from liability_jobs.driver.executor import Executor
from liability_jobs.driver.job import run_on, temporary_folder
from liability_jobs.errors import InputError
from liability_jobs.present.export.workbook import SHEET_ROWS
from liability_jobs.results.originals import Originals
from liability_jobs.results.result import Published
from liability_jobs.spec import limits
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.values.spellings import matching
from liability_jobs.storage.location import Location

# A spreadsheet takes a cell with a line break for paragraphs. When it saves them, it rewrites a
# carriage return among them, and some versions drop a tab.
_CHANGED_BY_SAVING = r"(?s)\n.*[\r\t]|[\r\t].*\n"


def refuse_what_cannot_fit(request: Request, executor: Executor, scratch: Location) -> None:
    """Raise if a sheet would be too long, or an id would not survive saving the workbook.

    Any other fault of the inputs is left for the first run, which reports all of them.
    """
    job = request.job("size", request.options_for(["shapley"]))
    try:
        originals = Originals.find(job)
        graphs = originals.graphs
        ids = {"networks": [graphs.network_ids, graphs.vocabulary, graphs.contract_ids]}
        if "owners" in job.inputs:
            ids["owners"] = [originals.rows("owners").ids["owner"].labels]
    except InputError:
        return
    if originals.findings.counts:
        return
    if not job.settings.reading.assumes(Assumption.LITERAL_IDS):
        for table, columns in ids.items():
            for labels in columns:
                _refuse_fragile(labels, originals.files[table][0].name)
    refuse_rows("networks", len(graphs.heads))
    if "owners" in job.inputs:
        refuse_rows("owners", len(graphs.agent_label))
    elif request.rule == "designed" and "members" not in job.inputs:
        refuse_rows("terms", len(graphs.agent_label))
    # At most, each supplier has a share of a shock at each other one of its network.
    suppliers = np.bincount(graphs.network_of[~graphs.is_sink])
    may_be_too_long = request.has_terms and int((suppliers**2).sum()) > SHEET_ROWS
    may_be_too_hard = request.rule == "robust" and suppliers.max() ** 2 > limits.ROBUST_PAIRS
    if may_be_too_long or may_be_too_hard:
        # The weights alone are quick to work out, and there is a share for each.
        weights_only = job.with_tables([t for t in job.tables if t in ("weights", "owners")])
        with temporary_folder(scratch) as folder, only_errors():
            manifest = run_on(executor, weights_only, folder / "size", overwrite=False)
            if may_be_too_hard:
                _refuse_many_pairs(Published(folder / "size", manifest))
        refuse_rows("shares", manifest.tables["weights"].rows)


def _refuse_many_pairs(result: Published) -> None:
    """Raise if a network would give the linear program of robust too many shares to find."""
    pairs = result.frame("weights").select("network_id", "source", "agent")
    if result.has_owners:
        owned = pairs.join(result.frame("owners"), ["network_id", "agent"])
        pairs = owned.select("network_id", "source", "owner").unique()
    counts = pairs.group_by("network_id").len().sort(-pl.col("len").cast(pl.Int64), "network_id")
    for network, count in counts.head(1).collect().rows():
        if count > limits.ROBUST_PAIRS:
            raise InputError(
                f"network {network!r} has {count:,} pairs of a source and a party that it reaches, "
                f"and --rule robust takes up to {limits.ROBUST_PAIRS:,}; use --rule designed, or "
                "shock fewer sources"
            )


def _refuse_fragile(ids: pa.Array, file: str) -> None:
    fragile = matching(ids, _CHANGED_BY_SAVING)
    if len(fragile):
        raise InputError(
            f"{file}: the id {ids[fragile[0]].as_py()!r} has a line break that a spreadsheet "
            "changes when it saves, after which the agreement would be refused; write the id on "
            "one line in every table. If nobody will save the agreement, pass "
            f"{Assumption.LITERAL_IDS.flag}"
        )
