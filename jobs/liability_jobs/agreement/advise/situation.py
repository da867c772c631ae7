"""Read and check where a cascade stands, and what is known of today's losses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from liability_core.arrays import Amounts, Flags
from liability_jobs.display import some_of
from liability_jobs.driver.request import make_job
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded
from liability_jobs.model.findings import suggest
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.pack import NetworkPack
from liability_jobs.model.scenarios import Slots
from liability_jobs.results.originals import Originals
from liability_jobs.spec.agreement import PLAYBOOK_SPREAD
from liability_jobs.spec.reading import READING_OPTIONS
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.sources import dear_networks
from liability_jobs.steps.read.across_files import check_across_files
from liability_jobs.steps.read.agreement import read_agreement
from liability_jobs.steps.read.layout.columns import check_renames
from liability_jobs.steps.read.values.amounts import MISSING
from liability_jobs.steps.solve.losses import baseline_losses, stated_losses

_TABLES = ("owners", "members", "playbook", "reports")


@dataclass(frozen=True)
class Situation:
    """One agent that has been hit, in one network of an agreement."""

    job: Job
    catalogue: Catalogue
    pack: NetworkPack
    # The agent's state, which on a cycle depends on who was hit before.
    state: int
    # Each contract's loss as reported, or else as listed. It is in halves of a unit, so that the
    # mean of two reports is whole.
    halves: Amounts
    is_reported: Flags
    # The spread that the playbook is for, or `None` if this network has no playbook.
    spread: float | None


def read_situation(agent: str, after: Sequence[str], options: Mapping[str, Any]) -> Situation:
    """Read the agreement and any reports. `options` are named like the arguments of `advise`."""
    book = read_agreement(options["agreement"])
    job = _job(options, has_playbook="playbook" in book.sheets)
    originals = Originals.find(job)
    network = _network(originals, agent, options.get("network"))
    hit = [*after, agent]
    for name in hit:
        _require_agent(originals.graphs, network, name)
    catalogue = originals.catalogue(network, _TABLES, source=hit[0])
    findings = originals.findings
    if "reports" in job.inputs:
        settings = job.settings
        check_across_files(settings.reading, findings, job.scrutiny.currency, settings.decimals)
    if findings.counts:
        raise findings.error()
    pack = catalogue.pack(np.array([network]))
    state = _state(pack, hit)
    halves, is_reported = _losses(job, catalogue, pack)
    if "reports" in job.inputs and not is_reported.any():
        network_id = originals.graphs.network_id(network)
        findings.warn_in_full(f"{job.inputs['reports']} has no report on network {network_id!r}")
    findings.accept(job.scrutiny.strict)
    spread = float(book.about[PLAYBOOK_SPREAD]) if catalogue.has_playbook[network] else None
    return Situation(job, catalogue, pack, state, halves, is_reported, spread)


def _job(options: Mapping[str, Any], has_playbook: bool) -> Job:
    """Return a job whose inputs are the agreement's sheets and the reports. It is never run."""
    given = {name: options.get(name) for name in ("agreement", "strict", *READING_OPTIONS)}
    if has_playbook:
        given["playbook"] = options["agreement"]
    job = make_job("run", "advice", given)
    check_renames(job.settings.reading)
    if options.get("reports") is None:
        return job
    return replace(job, inputs=job.inputs | {"reports": options["reports"]})


def _network(originals: Originals, agent: str, named: str | None) -> int:
    """Return the network that was named, or else the only one that has this agent."""
    graphs = originals.graphs
    count = len(graphs.network_ids)
    has_agent = graphs.find_agents(np.arange(count), Coded.constant(agent, count)) >= 0
    if not has_agent.any():
        raise InputError(_unknown_agent(originals, agent))
    if named is not None:
        return originals.number_of(named)
    networks = np.flatnonzero(has_agent)
    if len(networks) > 1:
        names = some_of([repr(graphs.network_id(network)) for network in networks])
        raise InputError(f"{agent!r} is in the networks {names}; choose one with --network")
    return int(networks[0])


def _unknown_agent(originals: Originals, name: str) -> str:
    agreement = originals.files["networks"][0].location.short
    if "owners" in originals.files:
        ids = originals.rows("owners").ids
        is_its = ids["owner"].recode(Coded.constant(name, 1).labels) == 0
        sites = sorted({repr(ids["agent"].text(row)) for row in np.flatnonzero(is_its).tolist()})
        if sites:
            return f"{name!r} owns {some_of(sites)}; name the site that was hit"
    hint = suggest(name, originals.graphs.vocabulary.to_pylist())
    return (
        f"{agreement} has no agent {name!r}{hint}; correct the id, or see whether the proposal "
        "left its group out"
    )


def _require_agent(graphs: Graphs, network: int, name: str) -> None:
    if graphs.find_agents(np.array([network]), Coded.constant(name, 1))[0] < 0:
        raise InputError(graphs.unknown_agent(network, name, helpful=True))


def _state(pack: NetworkPack, hit: Sequence[str]) -> int:
    """Follow the cascade through those who were hit, and return the state of the last."""
    graph = pack.graph
    state = graph.agents.index(hit[0])
    for name in hit[1:]:
        customers = graph.heads[graph.first_edge[state] : graph.first_edge[state + 1]].tolist()
        onward = [customer for customer in customers if graph.agents[customer] == name]
        if not onward:
            raise InputError(
                f"under the agreement, a cascade cannot go on from {graph.agents[state]!r} to "
                f"{name!r}; give --after once for each firm that was hit before {hit[-1]!r}, the "
                "first one first"
            )
        state = onward[0]
    if graph.first_edge[state] == graph.first_edge[state + 1]:
        raise InputError(
            f"{hit[-1]!r} has no contract to cancel that the agreement covers, so the cascade ends "
            "there; if it should go on, name the supplier that was hit"
        )
    return state


def _losses(job: Job, catalogue: Catalogue, pack: NetworkPack) -> tuple[Amounts, Flags]:
    """Return each contract's loss in halves of a unit, and whether it was reported."""
    listed = baseline_losses(pack)
    if not len(catalogue.stated.edges):
        return 2 * listed, np.zeros(len(listed), np.bool_)
    path = job.inputs["reports"]
    scenarios = catalogue.stated.scenario_ids.used_labels().to_pylist()
    if len(scenarios) > 1:
        raise InputError(
            f"{path} has reports for the scenarios {some_of(list(map(repr, scenarios)))}; keep "
            "only today's"
        )
    today = Slots(np.ones(1, np.int64), Coded.constant(scenarios[0] if scenarios else "today", 1))
    silence = np.full((1, len(listed)), MISSING, listed.dtype)
    (supplier,), (customer,) = stated_losses(catalogue.stated, pack, today, silence)
    higher = np.maximum(supplier, customer)
    is_reported = higher != MISSING
    assert job.settings.decimals is not None, "an agreement has decimals"
    dearest = np.where(is_reported, higher, listed)
    for message in dear_networks(pack, dearest[None], job.settings.decimals).values():
        raise InputError(f"{path}: {message}")
    # Where only one side reports, its word stands for both.
    has_both = np.minimum(supplier, customer) != MISSING
    return np.where(has_both, supplier + customer, 2 * dearest), is_reported
