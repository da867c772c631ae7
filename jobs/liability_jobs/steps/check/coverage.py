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
    """A network with no scenario rows runs on its baseline."""
    graphs, unlisted = catalogue.graphs, scenario_index.scenarios == 0
    if "scenarios" in job.inputs:
        text = f"networks with no scenario rows, run on their {BASELINE}"
        findings.warn(text, np.flatnonzero(unlisted), lambda n: repr(graphs.network_id(n)))
    if not (job.settings.draws and job.settings.draws.family == "uniform"):
        findings.problems(
            "missing loss",
            np.flatnonzero(graphs.lacks_baseline & unlisted[graphs.edge_network]),
            graphs.networks(graphs.edge_network),
            lambda edge: (
                f"{job.inputs['networks']}: the loss of {graphs.name_edge(edge)} is "
                "missing; give it there, or in every scenario"
            ),
        )
    plain = sound[unlisted[sound]]
    if job.settings.decimals is not None and not job.settings.draws and len(plain):
        pack = catalogue.pack(plain)
        baseline = np.maximum(graphs.baseline[pack.edges], 0)[None]
        for name, message in dear_networks(pack, baseline, job.settings.decimals).items():
            findings.problem(
                "too large", f"{job.inputs['networks']}, network {name!r}: {message}", name
            )


def check_scenario_ids(
    workspace: Workspace, job: Job, scenario_index: ScenarioIndex, findings: Findings
) -> None:
    """Two spellings of one scenario may lie in different files, so all are compared here."""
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
    """A shock or a report that names a scenario needs one of that id in its network."""
    graphs, shocks, stated = catalogue.graphs, catalogue.shocks, catalogue.stated
    shocked, reported = shocks.sources[shocks.listed_source], np.flatnonzero(stated.scenario >= 0)

    def check(table: str, networks: Array, named: Coded, subject: Callable[[int], str]) -> None:
        def unknown(row: int) -> str:
            network, scenario = networks[row], str(named.text(row))
            hint = (
                f" (the draws are '0' to '{job.settings.draws.count - 1}')"
                if job.settings.draws
                else ""
            )
            if not hint and findings.has_room("unknown scenario"):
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
    """The places of those of these scenarios that the job lacks."""
    if not len(networks):
        return np.empty(0, np.int64)
    if job.settings.draws:
        labels = named.labels.to_pylist()
        numbers = [int(n) if re.fullmatch("0|[1-9][0-9]{0,9}", n) else -1 for n in labels]
        is_known = np.array([0 <= number < job.settings.draws.count for number in numbers])[
            named.codes
        ]
    else:
        is_known = (named.recode(texts([BASELINE])) == 0) & (index.scenarios[networks] == 0)
    keys = scenario_keys(networks, named, named.labels)
    for group in map(workspace.array_file, index.groups):
        listed = Coded.encode(group.text("labels"))
        is_known |= np.isin(keys, scenario_keys(group.read("networks"), listed, named.labels))
    return np.flatnonzero(~is_known)
