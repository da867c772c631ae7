"""The shocks table becomes sources and probabilities."""

import numpy as np

from liability_core.arrays import Array, Flags, Floats
from liability_core.graph.groups import strong_groups
from liability_jobs.model.catalogue import LISTED, CommonCauses, Shocks
from liability_jobs.model.coded import take, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec import limits
from liability_jobs.steps.check.causes import causes_of_rows, check_causes
from liability_jobs.steps.check.rows import distinct_rows, known_agents, known_networks
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.amounts import MISSING

# Probabilities that were rounded to float32 may sum to this much more than 1.
_ROUNDING = 1e-7


def default_shocks(graphs: Graphs) -> Shocks:
    """Return equally likely shocks, in every scenario, at each agent with no incoming edge.

    An edge that was cut still counts, unless the network would then have no source.
    """
    has_customer = ~graphs.is_sink
    as_given = _has_no_supplier(graphs)
    has_source = np.isin(graphs.network_of, graphs.network_of[as_given & has_customer])
    after_cut = np.bincount(graphs.pairs.heads, minlength=len(as_given)) == 0
    is_source = np.where(has_source, as_given, after_cut) & has_customer
    return equal_shocks(graphs, np.flatnonzero(is_source))


def equal_shocks(graphs: Graphs, sources: Array) -> Shocks:
    """Return shocks at these agents, in every scenario, and equally likely within a network."""
    networks = graphs.network_of[sources]
    spread = 1 / np.bincount(networks)[networks]
    none = np.empty(0)
    return Shocks(
        sources=sources.astype(np.int32),
        spread=spread,
        listed_source=none.astype(np.int32),
        listed_scenario=texts([]),
        listed_probability=none,
        rates=none,
    )


def _has_no_supplier(graphs: Graphs) -> Flags:
    """Flag the agents that had no supplier but themselves before any edge was cut."""
    supplied = graphs.heads[graphs.tails != graphs.heads]
    return np.isin(np.arange(len(graphs.agent_label)), supplied, invert=True)


def report_unshocked(graphs: Graphs, shocks: Shocks, path: str, findings: Findings) -> None:
    """Report the networks and agents that the default shocks miss, or hit only because of a cut.

    Where cycles are allowed, the default shocks may miss a whole network, or the top of one.
    """
    every = np.arange(len(graphs.network_ids))
    for network in np.setdiff1d(every, graphs.network_of[shocks.sources]):
        name = graphs.network_id(network)
        if name not in findings.rejects:
            findings.problem(
                "no source",
                f"{path}: every supplier in network {name!r} has a supplier of its own, so nobody "
                "is shocked by default; name the sources with --shocks, or add a first supplier",
                name,
            )
    made_by_cut = shocks.sources[~_has_no_supplier(graphs)[shocks.sources]]
    findings.warn(
        "agents shocked only as --cycles cut left them no supplier; name the sources with --shocks",
        made_by_cut,
        graphs.name_agent,
    )
    group = strong_groups(graphs.first_edge, graphs.heads)
    is_edge = graphs.tails != graphs.heads
    tail_group, head_group = group[graphs.tails[is_edge]], group[graphs.heads[is_edge]]
    fed = np.append(head_group[head_group != tail_group], group[made_by_cut])
    unfed = np.setdiff1d(head_group, fed)
    findings.warn(
        "agents on a cycle with no supplier outside it, whom only --shocks can shock",
        np.flatnonzero(np.isin(group, unfed)),
        graphs.name_agent,
    )


def check_shocks(
    rows: InputRows, graphs: Graphs, findings: Findings
) -> tuple[Shocks, CommonCauses]:
    """Check the shocks table. Return the sources with their probabilities, and their causes."""
    networks = known_networks(rows, graphs, findings)
    agents = known_agents(rows, "source", networks, graphs, findings)
    names = rows.ids["source"]
    scenarios = rows.ids["scenario_id"].sorted()
    _refuse_sinks(rows, agents, graphs, findings)

    is_annual = "annual_rate" in rows.amounts
    what = "annual rate" if is_annual else "probability"
    given = _annual_rates(rows, findings) if is_annual else rows.amounts["probability"]
    causes = causes_of_rows(rows, findings)
    # A row that is usable names at most one of a scenario and a cause.
    named = np.where(causes.codes >= 0, len(scenarios.labels) + causes.codes, scenarios.codes)
    keys = agents * (len(scenarios.labels) + len(causes.labels) + 1) + named + 1
    kept = distinct_rows(
        rows, keys, given, findings, lambda r: f"the {what} of a shock at {names.text(r)!r}"
    )
    sources, place = np.unique(agents[kept], return_inverse=True)
    listed = scenarios.codes[kept] >= 0
    rates = np.empty(0)
    if is_annual:
        summed = given[kept]
        summed[~listed] = _summed_into_first(place[~listed], summed[~listed])
        rates = _total_rates(rows, kept, summed, networks, graphs, findings)
        probability = summed / np.where(rates > 0, rates, 1)[networks[kept]]
    else:
        probability = _probabilities(rows, kept, networks[kept], graphs, findings)

    spread = np.full(len(sources), LISTED)
    general = place[~listed]
    spread[general] = np.bincount(general, probability[~listed])[general]
    rows.report(
        findings,
        "conflicting rows",
        np.sort(kept[listed & (spread[place] != LISTED)]),
        lambda r: (
            f"conflicting rows: {names.text(r)!r} is shocked in scenario "
            f"{scenarios.text(r)!r} here, and in every scenario by another row; keep one of the two"
        ),
    )
    findings.warn(
        "networks with no row in the shocks table, and so no events",
        np.setdiff1d(np.arange(len(graphs.network_ids)), networks),
        lambda n: repr(graphs.network_id(n)),
    )
    shocks = Shocks(
        sources.astype(np.int32),
        spread,
        place[listed].astype(np.int32),
        take(scenarios.labels, scenarios.codes[kept[listed]]),
        probability[listed],
        rates,
    )
    return shocks, check_causes(rows, kept, causes, networks, place, given, findings)


def _refuse_sinks(rows: InputRows, agents: Array, graphs: Graphs, findings: Findings) -> None:
    def describe(row: int) -> str:
        had_edges = graphs.first_edge[agents[row]] < graphs.first_edge[agents[row] + 1]
        why = " once --cycles has left out its edges" if had_edges else ""
        return (
            f"the source {rows.ids['source'].text(row)!r} is a sink{why}, and has no contract to "
            "cancel; shock an agent with an outgoing edge"
        )

    sinks = np.flatnonzero(rows.usable & graphs.is_sink[agents])
    rows.refuse(findings, "sink as source", sinks, describe)


def _annual_rates(rows: InputRows, findings: Findings) -> Floats:
    """Return each row's rate: as given, or from the chance of at least one shock a year."""
    rate = rows.amounts["annual_rate"]
    chance = rows.amounts["probability"]
    has_rate = rate != MISSING
    has_chance = chance != MISSING
    for kind, is_faulty, message in (
        (
            "missing rate",
            ~has_rate & ~has_chance,
            "--annual needs an annual_rate, or the probability of a shock in a year; give one",
        ),
        (
            "rate and probability",
            has_rate & has_chance,
            "there is both an annual_rate and a probability; keep one, or pass "
            "--ignore-column probability",
        ),
        (
            "certain shock",
            ~has_rate & (chance >= 1),
            "with --annual, a probability must be below 1, as no rate makes a shock certain; "
            "give the expected number a year as annual_rate",
        ),
    ):
        rows.refuse(findings, kind, np.flatnonzero(is_faulty & rows.usable), message)
    usable_chance = np.where(rows.usable & has_chance, chance, 0)
    # Shocks that come at a rate r leave a year free with the chance exp(-r).
    return np.where(has_rate, rate, -np.log1p(-usable_chance))


def _summed_into_first(sources: Array, rates: Floats) -> Floats:
    """Move the rates of each source's causes into its first row, and leave 0 in its others.

    The events are then those of a table with the summed rates, to the last digit.
    """
    _, first_rows, place = np.unique(sources, return_index=True, return_inverse=True)
    return np.bincount(first_rows[place], rates, len(rates)).astype(np.float64)


def _total_rates(
    rows: InputRows, kept: Array, given: Floats, networks: Array, graphs: Graphs, findings: Findings
) -> Floats:
    """Add up the rates `given` in the `kept` rows by network, and report any past the limit."""
    rates = np.bincount(networks[kept], given, len(graphs.network_ids)).astype(np.float64)
    for network in np.flatnonzero(rates > limits.ANNUAL_RATE):
        name = graphs.network_id(network)
        first = rows.where(kept[networks[kept] == network].min())
        findings.problem(
            "too large",
            f"{first} and on: network {name!r} has {rates[network]:,.0f} shocks a year, and the "
            f"limit is {limits.ANNUAL_RATE:,}; check that annual_rate is a count",
            name,
        )
    return rates


def _probabilities(
    rows: InputRows, kept: Array, networks: Array, graphs: Graphs, findings: Findings
) -> Floats:
    """Return the probability of each `kept` row, and report missing ones and sums above 1.

    If the table gives none at all, the rows of a network are equally likely.
    """
    given = rows.amounts["probability"][kept]
    count = len(graphs.network_ids)
    if not (given >= 0).any():
        equally_likely = "so a network's rows are equally likely"
        if "probability" in rows.columns and len(kept):
            findings.warn_in_full(f"{rows.file}: every probability is blank, {equally_likely}")
        else:
            findings.note(f"shocks: no probabilities are given, {equally_likely}")
        equal: Floats = 1 / np.bincount(networks)[networks]
        return equal
    message = "the probability is missing, but others are given; fill it in"
    rows.report(findings, "missing probability", np.sort(kept[given < 0]), message)
    sums = np.bincount(networks, np.maximum(given, 0), count)
    for network in np.flatnonzero(sums > 1 + _ROUNDING):
        name = graphs.network_id(network)
        first = rows.where(kept[networks == network].min())
        findings.problem(
            "probabilities above 1",
            f"{first} and on: the probabilities of network {name!r} sum to {sums[network]:.10g}; "
            "lower them to a sum of at most 1. If they are chances a year, pass --annual",
            name,
        )
    return np.maximum(given, 0)
