"""The functions that workers run. Each joins the rooms of one step, and is safe to repeat."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from liability_jobs.check.coverage import ScenarioIndex, check_coverage
from liability_jobs.check.structure import build_catalogue, sound_networks
from liability_jobs.errors import NetworkError
from liability_jobs.model.catalogue import Graphs, load_catalogue
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.findings import Findings
from liability_jobs.model.workspace import Attempt, Receipt, Workspace
from liability_jobs.plan.budget import Budget
from liability_jobs.plan.planner import make_plan
from liability_jobs.plan.tasks import PackPlan, Plan, SolveTask, name_of
from liability_jobs.read.fingerprint import FilePiece
from liability_jobs.shuffle import regroup as regrouping
from liability_jobs.shuffle import stage as staging
from liability_jobs.solve import records
from liability_jobs.solve.block import TaskSolver
from liability_jobs.solve.inputs import load_events
from liability_jobs.spec.settings import Job
from liability_jobs.summarise import risk as summary
from liability_jobs.write.parquet import write_records

LARGEST_PAYERS = 3


def catalogue(workspace: Workspace, job: Job, pieces: Mapping[str, Sequence[FilePiece]]) -> Receipt:
    def work(attempt: Attempt) -> None:
        built = build_catalogue(job, pieces, attempt.receipt.findings)
        attempt.receipt.facts["networks"] = len(built.graphs.network_ids) if built else 0
        if built:
            with attempt.array_file() as writer:
                built.save(writer)

    return workspace.once("catalogue", work)


def stage(
    workspace: Workspace, job: Job, name: str, pieces: Sequence[FilePiece], rows: int
) -> Receipt:
    return workspace.once(name, lambda attempt: staging.stage(attempt, job, pieces, rows))


def regroup(workspace: Workspace, job: Job, low: int, high: int) -> Receipt:
    name = name_of("group", low, high)
    return workspace.once(name, lambda attempt: regrouping.regroup(attempt, job, low, high))


def plan(
    workspace: Workspace,
    job: Job,
    scenario_index: ScenarioIndex,
    rejected: Sequence[str],
    seen: dict[str, str],
    budget: Budget,
) -> tuple[Findings, Plan]:
    """The last checks, and a plan for the networks that pass them all."""
    known, findings = load_catalogue(workspace), Findings(seen=seen)
    check_coverage(
        workspace, job, known, scenario_index, sound_networks(known.graphs, rejected), findings
    )
    sound = sound_networks(known.graphs, [*rejected, *findings.rejects])
    return findings, make_plan(job, known, scenario_index, sound, budget)


def solve(workspace: Workspace, job: Job, block: SolveTask) -> Receipt:
    def work(attempt: Attempt) -> None:
        known = load_catalogue(workspace)
        events = load_events(workspace, job, known, block)
        with attempt.array_file() if job.summarises else nullcontext() as bookings:
            solver = TaskSolver(job, known, block, events, bookings)
            write_records(attempt, job, solver.solve(), _id_range(known.graphs, [block.unit]))
        attempt.receipt.facts.update(events=len(events.source), losses=solver.losses)

    try:
        return workspace.once(block.name, work)
    except NetworkError as error:  # Not stored: the next plan leaves these networks out.
        refused = Receipt()
        for network, reason in sorted(error.reasons.items()):
            refused.findings.problem("unsolvable", f"network {network!r}: {reason}", network)
        if job.on_error == "fail":
            raise refused.findings.error() from error
        return refused


def summarise(workspace: Workspace, job: Job, task: summary.RiskTask) -> Receipt:
    return workspace.once(task.name, lambda attempt: summary.summarise(attempt, job, task))


def collate(workspace: Workspace, job: Job, units: Sequence[PackPlan]) -> Receipt:
    def work(attempt: Attempt) -> None:
        known = load_catalogue(workspace)
        payers = attempt.receipt.facts["payers"] = {}

        def noting_payers() -> Iterator[object]:
            for record in summary.collate(workspace, job, known, units):
                if isinstance(record, records.Summary):
                    payers[record.rule] = _largest_payers(record)
                yield record

        write_records(attempt, job, noting_payers(), _id_range(known.graphs, units))

    return workspace.once(name_of("collate", units), work)


def complete(
    workspace: Workspace, job: Job, empty: Sequence[str], rejects: Mapping[str, str]
) -> Receipt:
    """Write `rejects`, and the one file of each table that has no rows."""
    names = sorted(rejects)
    record = records.Rejects(
        *(Coded.encode(texts(c)) for c in (names, [rejects[n] for n in names]))
    )
    span = names[:1] + names[-1:]
    return workspace.once(
        name_of("complete", empty, rejects),
        lambda attempt: write_records(attempt, job, [record], span, empty),
    )


def _id_range(graphs: Graphs, units: Sequence[PackPlan]) -> list[str]:
    return [graphs.network_id(units[0].networks[0]), graphs.network_id(units[-1].networks[-1])]


def _largest_payers(record: records.Summary) -> list[dict[str, Any]]:
    mean = record.risk.mean
    return [
        {
            "network_id": record.network.text(row),
            "agent": record.agent.text(row),
            "mean_liability": float(mean[row]),
        }
        for row in np.argsort(-mean, kind="stable")[:LARGEST_PAYERS]
        if mean[row] > 0
    ]
