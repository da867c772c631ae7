"""Read and check everything but the scenario rows, and make the catalogue."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from liability_core.arrays import Array
from liability_jobs.model.catalogue import Catalogue, CommonCauses, Owners, Sizes
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.pack import Routes
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.networks import check_networks
from liability_jobs.steps.check.owners import check_owners
from liability_jobs.steps.check.shocks import check_shocks, default_shocks, equal_shocks
from liability_jobs.steps.check.side_tables import CHECKERS
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.table import Reader

# The id of the one network of a table that has no column network_id.
DEFAULT_NETWORK = "default"


def reader_for(table: str, job: Job, graphs: Graphs | None, findings: Findings) -> Reader:
    """Return the reader of an input table. `graphs` is `None` for the networks table itself."""
    declared = INPUTS[table].for_flags(job.flags)
    reading = job.reading_of(table)
    if graphs is None:
        return Reader(declared, reading, job.settings.decimals, DEFAULT_NETWORK, findings)
    layout = declared.for_networks(len(graphs.network_ids))
    return Reader(layout, reading, job.settings.decimals, graphs.sole_network, findings)


def read_whole(
    table: str,
    job: Job,
    pieces: Mapping[str, Sequence[FilePiece]],
    graphs: Graphs | None,
    findings: Findings,
) -> InputRows:
    rows = reader_for(table, job, graphs, findings).whole(pieces[table])
    if graphs is not None and not len(rows.usable) and "unreadable file" not in findings.counts:
        findings.warn_once(f"the {table} table is empty", job.inputs[table])
    return rows


def sound_networks(graphs: Graphs, rejected: Iterable[str]) -> Array:
    """Return the numbers of the networks that are not rejected."""
    numbers = Coded.encode(texts(list(rejected))).recode(graphs.network_ids)
    return np.setdiff1d(np.arange(len(graphs.network_ids)), numbers)


def read_catalogue(
    job: Job, pieces: Mapping[str, Sequence[FilePiece]], findings: Findings
) -> Catalogue | None:
    """Read and check the networks and their side tables, and return the catalogue.

    It has no routes or sizes yet. Return `None` if the networks table is unreadable or empty.
    """

    def read(table: str, graphs: Graphs | None) -> InputRows:
        return read_whole(table, job, pieces, graphs, findings)

    rows = read("networks", None)
    if not len(rows.usable) and not findings.fatal:
        findings.problem("no rows", f"{job.inputs['networks']} has no rows; give at least one edge")
    if "unreadable file" in findings.counts or not rows.usable.any():
        findings.fatal = True
        return None
    graphs = check_networks(rows, job.unit, job.settings.cycles, findings)
    del rows

    shocks = default_shocks(graphs)
    causes = CommonCauses.none()
    if "shocks" in pieces:
        shocks, causes = check_shocks(read("shocks", graphs), graphs, findings)

    owners = Owners(graphs.agent_label, graphs.vocabulary)
    if "owners" in pieces:
        owners = check_owners(read("owners", graphs), graphs, job.inputs["owners"], findings)
    side_tables = {
        table: check(read(table, graphs), graphs, owners, findings)
        for table, check in CHECKERS.items()
        if table in pieces
    }
    if job.command == "run" and "shares" in side_tables and "shocks" not in pieces:
        shocks = equal_shocks(graphs, np.unique(side_tables["shares"].source_of_rows(graphs)))
    sizes = Sizes.zeros(len(shocks.sources))
    return Catalogue(graphs, Routes.none(), shocks, sizes, owners, side_tables, causes=causes)
