"""The functions that workers run, in the order of a job's steps. Each is safe to repeat."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from liability_jobs.errors import NetworkError
from liability_jobs.kinds import kind_of
from liability_jobs.model.catalogue import load_catalogue
from liability_jobs.model.coded import Coded, texts
from liability_jobs.model.column_facts import ColumnFacts
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.model.manifest import LARGEST_PAYERS, FileRecord, Payer
from liability_jobs.model.receipts import (
    Bundle,
    Carried,
    Catalogued,
    Collated,
    Done,
    NetworkCounts,
    Receipt,
    Rows,
    Solved,
    Staged,
)
from liability_jobs.model.scenarios import ScenarioIndex
from liability_jobs.model.workspace import Attempt, Workspace
from liability_jobs.spec.settings import Job
from liability_jobs.steps.check.coverage import check_scenario_ids
from liability_jobs.steps.check.structure import read_catalogue, sound_networks
from liability_jobs.steps.plan.budget import Budget
from liability_jobs.steps.plan.planner import make_plan
from liability_jobs.steps.plan.tasks import (
    CollateTask,
    PackRange,
    Plan,
    PortfolioTask,
    RiskTask,
    SolveTask,
    name_of,
)
from liability_jobs.steps.read.files.fingerprint import FilePiece
from liability_jobs.steps.register import earlier
from liability_jobs.steps.register.carry import Carrier, CarryTask, fees_left_out
from liability_jobs.steps.shuffle import merge as merging
from liability_jobs.steps.shuffle import regroup as regrouping
from liability_jobs.steps.shuffle import stage as staging
from liability_jobs.steps.shuffle.bundle import HASH_BITS
from liability_jobs.steps.shuffle.merge import MergeTask
from liability_jobs.steps.solve.task import TaskSolver
from liability_jobs.steps.summarise.collation import Collation
from liability_jobs.steps.summarise.risk import measure_risk, portfolio_rows
from liability_jobs.steps.summarise.tables import MAKERS
from liability_jobs.steps.write.parquet import write_rows
from liability_jobs.storage.location import Location


def catalogue(
    workspace: Workspace, job: Job, pieces: Mapping[str, Sequence[FilePiece]]
) -> Receipt[Catalogued]:
    def work(attempt: Attempt) -> Catalogued:
        built = read_catalogue(job, pieces, attempt.findings)
        if built is None:
            return Catalogued(0)
        kind = kind_of(job, built).with_stated(pieces, attempt.findings)
        built = kind.check_sources(attempt.findings)
        with attempt.array_file() as writer:
            built.save(writer)
        return Catalogued(len(built.graphs.network_ids))

    return workspace.once("catalogue", work, Catalogued)


def stage(
    workspace: Workspace, job: Job, name: str, pieces: Sequence[FilePiece], rows: int
) -> Receipt[Staged]:
    return workspace.once(name, lambda attempt: staging.stage(attempt, job, pieces, rows), Staged)


def stage_state(
    workspace: Workspace, folder: Location, table: str, files: Sequence[FileRecord], rows: int
) -> Receipt[Staged]:
    work = partial(earlier.stage_state, folder=folder, table=table, files=files, bundle_rows=rows)
    return workspace.once(name_of("state", [file.path for file in files], rows), work, Staged)


def booked_fees(
    workspace: Workspace, folder: Location, files: Sequence[FileRecord]
) -> Receipt[Done]:
    def work(attempt: Attempt) -> Done:
        earlier.store_booked_fees(attempt, folder, files)
        return Done()

    return workspace.once(earlier.BOOKED_FEES, work, Done)


def merge(workspace: Workspace, task: MergeTask) -> Receipt[Bundle]:
    return workspace.once(name_of("merge", task), partial(merging.merge, task=task), Bundle)


def regroup(
    workspace: Workspace,
    job: Job,
    whole: regrouping.WholeTable,
    key_ranges: Sequence[tuple[int, int]],
) -> list[Receipt[NetworkCounts]]:
    """Gather and check the scenarios in each range of keys.

    The ranges are taken one at a time, so that a task holds the rows of only one.
    """
    check = kind_of(job, load_catalogue(workspace)).check_scenarios
    work = partial(regrouping.regroup, job=job, whole=whole, check=check)
    return [
        workspace.once(name_of("group", *keys), partial(work, keys=keys), NetworkCounts)
        for keys in key_ranges
    ]


def plan(
    workspace: Workspace,
    job: Job,
    scenario_index: ScenarioIndex,
    rejected: Sequence[str],
    columns: ColumnFacts,
    budget: Budget,
) -> tuple[Findings, Plan]:
    """Make the last checks, and return their findings and a plan for the networks that pass."""
    known = load_catalogue(workspace)
    findings = Findings(columns=columns)
    kind = kind_of(job, known)
    check_scenario_ids(workspace, job, scenario_index, findings)
    kind.check_coverage(workspace, scenario_index, sound_networks(known.graphs, rejected), findings)
    sound = sound_networks(known.graphs, [*rejected, *findings.rejects])
    work = kind.work(workspace, scenario_index, sound)
    return findings, make_plan(job, known, work, scenario_index, sound, budget)


def solve(workspace: Workspace, job: Job, task: SolveTask, part: int) -> Receipt[Solved]:
    def work(attempt: Attempt) -> Solved:
        known = load_catalogue(workspace)
        events = kind_of(job, known).load_events(workspace, task)
        with attempt.array_file() as scratch:
            solver = TaskSolver(workspace, task, events, scratch)
            write_rows(attempt, job, solver.solve(), _id_range(known.graphs, [task.pack]))
        return Solved(
            len(events.source), solver.losses, events.large_claims(), events.dear_choices()
        )

    try:
        return workspace.once(task.name, work, Solved, part, always_store_receipt=True)
    except NetworkError as error:
        return Receipt(Solved(0, {}), [], _rejection(error, job))


def _rejection(error: NetworkError, job: Job) -> Findings:
    """Return findings that reject the error's networks, or raise unless they may be skipped.

    The task's receipt is not stored, as the next plan leaves these networks out.
    """
    findings = Findings()
    for network, reason in sorted(error.reasons.items()):
        findings.problem("unsolvable", f"network {network!r}: {reason}", network)
    if job.settings.on_error == "fail":
        raise findings.error() from error
    return findings


def risk(workspace: Workspace, job: Job, task: RiskTask) -> Receipt[Done]:
    def work(attempt: Attempt) -> Done:
        measure_risk(attempt, job, task)
        return Done()

    return workspace.once(task.name, work, Done)


def portfolio(workspace: Workspace, job: Job, task: PortfolioTask, part: int) -> Receipt[Done]:
    def work(attempt: Attempt) -> Done:
        write_rows(attempt, job, [portfolio_rows(attempt, job, task)], [])
        return Done()

    return workspace.once(task.name, work, Done, part)


def carry(workspace: Workspace, job: Job, task: CarryTask, part: int) -> Receipt[Carried]:
    def work(attempt: Attempt) -> Carried:
        known = load_catalogue(workspace)
        low, high = task.keys
        networks = [known.graphs.network_id(key >> HASH_BITS) for key in (low, high - 1)]
        with attempt.array_file() as scratch:
            carrier = Carrier(workspace, job, known, task, scratch)
            write_rows(attempt, job, carrier.rows(), networks)
        return carrier.facts()

    return workspace.once(name_of("carry", task), work, Carried, part)


def carry_fees(workspace: Workspace, job: Job, left_out: Sequence[int], part: int) -> Receipt[Done]:
    def work(attempt: Attempt) -> Done:
        rows = fees_left_out(workspace, load_catalogue(workspace), np.array(left_out))
        write_rows(attempt, job, [rows], [])
        return Done()

    return workspace.once(name_of("carry-fees", left_out), work, Done, part)


def collate(
    workspace: Workspace, job: Job, task: CollateTask, part: int, carriers: Sequence[str]
) -> Receipt[Collated]:
    def work(attempt: Attempt) -> Collated:
        collation = Collation(workspace, job, load_catalogue(workspace), task, carriers)

        def batches() -> Iterator[Rows]:
            for table in filter(job.writes, MAKERS):
                yield from (Rows(table, columns) for columns in MAKERS[table](collation))

        packs = [solved.pack for solved in task.packs]
        write_rows(attempt, job, batches(), _id_range(collation.graphs, packs))
        measured = [rule for rule, by_owner in task.risk if not by_owner]
        return Collated({rule: _largest_payers(collation, rule) for rule in measured})

    try:
        return workspace.once(task.name, work, Collated, part)
    except NetworkError as error:
        return Receipt(Collated({}), [], _rejection(error, job))


def complete(
    workspace: Workspace, job: Job, empty: Sequence[str], rejects: Mapping[str, str]
) -> Receipt[Done]:
    """Write `rejects`, and the one file of each table that has no rows."""

    def work(attempt: Attempt) -> Done:
        names = sorted(rejects)
        reasons = Coded.encode(texts([rejects[name] for name in names]))
        rows = Rows("rejects", {"network_id": Coded.encode(texts(names)), "reason": reasons})
        write_rows(attempt, job, [rows], names[:1] + names[-1:], empty)
        return Done()

    return workspace.once(name_of("complete", empty, rejects), work, Done)


def _id_range(graphs: Graphs, packs: Sequence[PackRange]) -> list[str]:
    return [graphs.network_id(packs[0].networks[0]), graphs.network_id(packs[-1].networks[-1])]


def _largest_payers(collation: Collation, rule: str) -> list[Payer]:
    graphs = collation.graphs
    mean = collation.risk(rule)["mean_liability"]
    return [
        Payer(
            graphs.network_id(graphs.network_of[collation.agents[row]]),
            graphs.agent_id(collation.agents[row]),
            float(mean[row]),
        )
        for row in np.argsort(-mean, kind="stable")[:LARGEST_PAYERS]
        if mean[row] > 0
    ]
