"""Rows whose network is unknown, and that may belong to one whose id was mistyped."""

import difflib

import numpy as np

from liability_core.arrays import Array
from liability_jobs.model.coded import texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.read.rows import InputRows
from liability_jobs.read.spellings import like_nulls
from liability_jobs.spec.inputs import CellKind
from liability_jobs.spec.reading import Assumption

# Up to this many networks, each is compared with each stray id. Past it, only single slips count.
_COMPARED_IN_FULL = 200
# In a shorter id, one changed character makes another id altogether.
_SHORTEST_FOR_SLIPS = 2


def reject_likely_owners(
    rows: InputRows, strays: Array, graphs: Graphs, findings: Findings
) -> None:
    """Skipping such a row would change the books of its true network, so that is left out too."""
    if not len(strays) or rows.reading.assumes(Assumption.RETIRED_NETWORKS):
        return
    names = [_loose(name) for name in graphs.network_ids.to_pylist()]
    by_slip: dict[str, list[int]] = {}
    for network, name in enumerate(names):
        for form in _slips(name):
            by_slip.setdefault(form, []).append(network)
    ids = rows.ids["network_id"]
    strays = strays[np.argsort(ids.codes[strays], kind="stable")]
    for own in np.split(strays, np.flatnonzero(np.diff(ids.codes[strays])) + 1):
        stray = str(ids.text(own[0]))
        near = {network for form in _slips(_loose(stray)) for network in by_slip.get(form, ())}
        if len(names) <= _COMPARED_IN_FULL:
            near.update(k for k, name in enumerate(names) if _is_close(_loose(stray), name))
        if len(like_nulls(texts([stray]))):  # A missing id could be any network's.
            near.update(range(len(names)))
        for network in sorted(near):
            fitting = own[_fits(rows, own, network, graphs)]
            if len(fitting):
                name = graphs.network_id(network)
                findings.also_reject(
                    name,
                    "unknown network",
                    f"{rows.where(fitting[0])}: the unknown network {stray!r} may be a misspelling "
                    f"of {name!r}, which the row fits; correct the id. If it is another network, "
                    f"pass {Assumption.RETIRED_NETWORKS.flag}",
                )


def _loose(name: str) -> str:
    plain = "".join(c for c in name.casefold().removesuffix(".0") if c.isalnum())
    return plain.lstrip("0") or name


def _slips(name: str) -> set[str]:
    """Two ids share one of these if a character was dropped, added, changed or swapped."""
    if len(name) < _SHORTEST_FOR_SLIPS:
        return {name}
    return {name, *(name[:k] + name[k + 1 :] for k in range(len(name)))}


def _is_close(one: str, other: str) -> bool:
    return difflib.SequenceMatcher(None, one, other).ratio() >= 0.8


def _fits(rows: InputRows, own: Array, network: int, graphs: Graphs) -> Array:
    """Which of these rows name only agents of the network."""
    fits = np.ones(len(own), np.bool_)
    for column in rows.table.columns:
        if column.kind is CellKind.AGENT:
            ids = rows.ids[column.name].take(own)
            fits &= (graphs.find_agents(np.full(len(own), network), ids) >= 0) | (ids.codes < 0)
    return fits
