"""The last checks, which need to know every network's scenarios."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings, suggest
from liability_jobs.model.scenarios import BASELINE, ScenarioIndex, scenario_keys
from liability_jobs.model.workspace import Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.sources import dear_networks
from liability_jobs.steps.check.spellings import check_labels

# One worker holds the ids that are compared, so the search stops at about this many.
_SCENARIO_IDS_COMPARED = 1_000_000


def check_baselines(
    job: Job,
    catalogue: Catalogue,
    scenario_index: ScenarioIndex,
    sound: Array,
    findings: Findings,
) -> None:
    """Check the networks that have no scenario rows, and so run on their baseline."""
    graphs = catalogue.graphs
    unlisted = scenario_index.scenarios == 0
    if "scenarios" in job.inputs:
        text = f"networks with no scenario rows, run on their {BASELINE}"
        findings.warn(text, np.flatnonzero(unlisted), lambda n: repr(graphs.network_id(n)))
    draws = job.settings.draws
    draws_need_no_baseline = draws and draws.family == "uniform"
    if not draws_need_no_baseline:
        findings.problems(
            "missing loss",
            np.flatnonzero(graphs.lacks_baseline & unlisted[graphs.edge_network]),
            graphs.networks(graphs.edge_network),
            lambda edge: (
                f"{job.inputs['networks']}: the loss of {graphs.name_edge(edge)} is "
                "missing; give it there, or in every scenario"
            ),
        )
    on_baseline = sound[unlisted[sound]]
    if job.settings.decimals is not None and not draws and len(on_baseline):
        pack = catalogue.pack(on_baseline)
        baseline = np.maximum(graphs.baseline[pack.edges], 0)[None]
        for name, message in dear_networks(pack, baseline, job.settings.decimals).items():
            findings.problem(
                "too large", f"{job.inputs['networks']}, network {name!r}: {message}", name
            )


def check_scenario_ids(
    workspace: Workspace, job: Job, scenario_index: ScenarioIndex, findings: Findings
) -> None:
    """Report scenario ids that may be two spellings of one.

    The two may lie in different files, so the ids of all files are compared here.
    """
    labels = texts([])
    for group in scenario_index.groups:
        if len(labels) > _SCENARIO_IDS_COMPARED:
            break
        labels = pa.concat_arrays([labels, workspace.array_file(group).text("labels")]).unique()
    if len(labels):
        check_labels(
            "scenario_id", labels.sort(), job.inputs[job.loss_table], job.settings.reading, findings
        )


def check_named_scenarios(
    workspace: Workspace, job: Job, catalogue: Catalogue, index: ScenarioIndex, findings: Findings
) -> None:
    """Report each shock or report that names a scenario which its network lacks."""
    graphs = catalogue.graphs
    shocks = catalogue.shocks
    stated = catalogue.stated
    shocked = shocks.sources[shocks.listed_source]
    reported = np.flatnonzero(stated.scenario >= 0)

    def check(table: str, networks: Array, named: Coded, subject: Callable[[int], str]) -> None:
        def unknown(row: int) -> str:
            network = networks[row]
            scenario = str(named.text(row))
            hint = ""
            if job.settings.draws:
                hint = f" (the draws are '0' to '{job.settings.draws.count - 1}')"
            elif findings.has_room("unknown scenario"):
                spans = index.spans(*index.starts[network : network + 2])[:1]
                others = [workspace.array_file(name).text("labels", *span) for name, *span in spans]
                hint = suggest(scenario, others[0].to_pylist() if others else [BASELINE])
            return (
                f"{job.inputs[table]}: {subject(row)} is in scenario {scenario!r}, which network "
                f"{graphs.network_id(network)!r} lacks{hint}; correct it"
            )

        rows = unknown_scenarios(workspace, job, index, networks, named)
        findings.problems("unknown scenario", rows, graphs.networks(networks), unknown)

    check(
        "shocks",
        graphs.network_of[shocked],
        Coded.encode(shocks.listed_scenario),
        lambda row: f"the shock at {graphs.agent_id(shocked[row])!r}",
    )
    check(
        "reports",
        graphs.edge_network[stated.edges[reported]],
        stated.scenario_ids.take(reported),
        lambda row: f"a report on {graphs.name_edge(stated.edges[reported[row]])}",
    )


def unknown_scenarios(
    workspace: Workspace, job: Job, index: ScenarioIndex, networks: Array, named: Coded
) -> Array:
    """Return the places in `named` of the scenarios that their `networks` do not have."""
    if not len(networks):
        return np.empty(0, np.int64)
    if job.settings.draws:
        labels = named.labels.to_pylist()
        numbers = [int(n) if re.fullmatch("0|[1-9][0-9]{0,9}", n) else -1 for n in labels]
        is_draw = np.array([0 <= number < job.settings.draws.count for number in numbers])
        is_known = is_draw[named.codes]
    else:
        is_baseline = named.recode(texts([BASELINE])) == 0
        is_known = is_baseline & (index.scenarios[networks] == 0)
    keys = scenario_keys(networks, named, named.labels)
    for group in map(workspace.array_file, index.groups):
        listed = Coded.encode(group.text("labels"))
        is_known |= np.isin(keys, scenario_keys(group.read("networks"), listed, named.labels))
    return np.flatnonzero(~is_known)
