"""Rows whose network is unknown, and that may belong to one whose id was mistyped."""

import numpy as np

from liability_core.arrays import Array
from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.read.rows import InputRows
from liability_jobs.read.values.spellings import like_nulls, near_misses
from liability_jobs.spec.inputs import CellKind
from liability_jobs.spec.reading import Assumption


def reject_likely_owners(
    rows: InputRows, strays: Array, graphs: Graphs, findings: Findings
) -> None:
    """Skipping such a row would change the books of its true network, so that is left out too."""
    if not len(strays) or rows.reading.assumes(Assumption.RETIRED_NETWORKS):
        return
    ids, known = rows.ids["network_id"], graphs.network_ids.to_pylist()
    strays = strays[np.argsort(ids.codes[strays], kind="stable")]
    by_id = np.split(strays, np.flatnonzero(np.diff(ids.codes[strays])) + 1)
    names = [str(ids.text(same[0])) for same in by_id]
    for stray, same, near in zip(names, by_id, near_misses(names, known), strict=True):
        is_missing = len(like_nulls(texts([stray]))) > 0  # Then it could be any network's.
        for network in range(len(known)) if is_missing else near:
            fitting = same[_fits(rows, same, network, graphs)]
            if len(fitting):
                findings.also_reject(
                    known[network],
                    "unknown network",
                    f"{rows.where(fitting[0])}: the unknown network {stray!r} may be a misspelling "
                    f"of {known[network]!r}, which the row fits; correct the id. If it is another "
                    f"network, pass {Assumption.RETIRED_NETWORKS.flag}",
                )


def _fits(rows: InputRows, own: Array, network: int, graphs: Graphs) -> Array:
    """Which of these rows name only agents of the network."""
    fits = np.ones(len(own), np.bool_)
    for column in rows.table.columns:
        if column.kind is CellKind.AGENT:
            ids = rows.ids[column.name].take(own)
            fits &= (graphs.find_agents(np.full(len(own), network), ids) >= 0) | (ids.codes < 0)
    return fits
