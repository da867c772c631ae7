"""An agreement for random networks, with terms that no proposal would have found."""

import datetime
from itertools import pairwise
from pathlib import Path

import polars as pl

from liability_jobs.present.export.workbook import WorkbookWriter
from liability_jobs.spec.agreement import PLAYBOOK_SPREAD, SHEETS
from liability_jobs.steps.read.agreement import sealed
from tests import oracles
from tests.jobs import brute_force


def forced_edges(graph, source):
    """Return the edges that lie on every path from the source."""
    ways = brute_force.simple_paths(graph, source)
    return set.intersection(*(set(pairwise(way)) for way in ways))


def write_agreement(
    world,
    members,
    playbook=(),
    path="agreement.xlsx",
    rule="designed",
    fees=None,
    fee_basis="per event",
    currency=None,
):
    """Write an agreement under which the signers that a source reaches share equally."""
    shares = []
    kept = []
    for name, source, _ in world.options["shocks"].rows():
        graph = world.graphs[name]
        kept += [(name, source, *edge) for edge in sorted(forced_edges(graph, source))]
        movers = {agent for way in brute_force.simple_paths(graph, source) for agent in way[:-1]}
        signing = sorted(a for a in movers if not members or (name, world.owner[a]) in members)
        equal = brute_force.normalised(dict.fromkeys(signing, 1))
        for agent, share in (oracles.rounded(equal, 15) if equal else {}).items():
            shares.append((name, source, agent, world.owner[agent], float(share)))
    about = {"rule": rule, "decimals": "2", "cycles": "follow", "fees": fee_basis}
    if currency:
        about["currency"] = currency
    rows = {
        "about": list((about | {PLAYBOOK_SPREAD: "0.5"}).items()),
        "networks": world.options["networks"].rows(),
        "owners": [
            (name, agent, world.owner[agent])
            for name, graph in world.graphs.items()
            for agent in brute_force.agents_of(graph)
        ],
        "members": members,
        "terms": [(*party, 1.0, float(fee)) for party, fee in (fees or {}).items()],
        "shares": shares,
        "playbook": list(playbook or ()),
    }
    if rule == "robust":
        rows["kept"] = kept
    if rule == "pro-rata":
        rows |= {"terms": [], "shares": []}
    if playbook is None:
        del rows["playbook"]
    rows["about"] = sealed({name: [SHEETS[name], *rows[name]] for name in rows})
    book = WorkbookWriter(datetime.datetime.now(datetime.UTC))
    for name in rows:
        schema = SHEETS[name] if rows[name] else dict.fromkeys(SHEETS[name], pl.String)
        book.add_sheet(name, pl.DataFrame(rows[name], schema, orient="row"))
    Path(path).write_bytes(book.finish(as_export=False))
    return path
