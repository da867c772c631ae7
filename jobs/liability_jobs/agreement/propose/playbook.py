"""Work out the playbook of an agreement, from the contracts that a proposal's views were run on."""

import numpy as np
import polars as pl

from liability_jobs.errors import JobError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.results.originals import NotAtHandError, Originals
from liability_jobs.results.result import Published
from liability_jobs.spec.agreement import SHEETS
from liability_jobs.spec.settings import Cycles
from liability_jobs.steps.check.cycles import cyclic_networks
from liability_jobs.steps.solve.outlook import DRAWS, Outlook

# So many losses are drawn in about a second. Past that, a playbook takes no more draws than a view.
_QUICK_LOSSES = 200_000_000


def catalogue_of(view: Published) -> Catalogue:
    """Read a view's networks, owners and members again."""
    try:
        return Originals.of(view).catalogue(0, ["owners", "members"])
    except NotAtHandError as error:
        raise JobError(f"an input changed while the proposal was being made: {error}") from error


def playbook_of(view: Published) -> pl.DataFrame:
    """Return the `knock_on` of each `agent` that has a customer, at the view's spread.

    A network in which cycles are followed has no rows, as a knock-on there depends on the route.
    """
    draws = view.manifest.settings.draws
    assert draws is not None, "a view has drawn losses"
    catalogue = catalogue_of(view)
    graphs = catalogue.graphs
    networks = np.arange(len(graphs.network_ids))
    if view.manifest.settings.cycles is Cycles.FOLLOW:
        networks = np.setdiff1d(networks, cyclic_networks(graphs))
    count = min(DRAWS, max(draws.count, _QUICK_LOSSES // len(graphs.heads)))
    schema = dict(zip(SHEETS["playbook"], (pl.String, pl.String, pl.Float64), strict=True))
    parts = [pl.DataFrame(schema=schema)]
    for pack in catalogue.packs(networks):
        knock_ons = Outlook.around_listed(catalogue, pack, draws.parameters[0]).knock_ons(count)
        movers = np.flatnonzero(~graphs.is_sink[pack.agents])
        columns = {
            "network_id": pack.network_ids.take(movers).to_arrow(),
            "agent": pack.agent_ids.take(movers).to_arrow(),
            "knock_on": knock_ons[movers],
        }
        parts.append(pl.DataFrame(columns).cast(pl.Schema(schema)))
    return pl.concat(parts)
