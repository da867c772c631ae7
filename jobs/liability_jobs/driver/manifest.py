"""The tasks' receipts become the manifest, once they agree with the plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from liability_jobs.driver.inputs import Inputs
from liability_jobs.errors import JobError
from liability_jobs.model.manifest import (
    FORMAT_VERSION,
    LARGE_CLAIM_FACTOR,
    LARGEST_PAYERS,
    MOST_DOUBTS,
    FileRecord,
    Manifest,
    RegisterTotals,
    RuleTotals,
    TableRecord,
    Totals,
)
from liability_jobs.model.receipts import Carried, Collated, Done, Receipt, Solved, StoredFile
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.steps.plan.tasks import Plan
from liability_jobs.version import __version__


@dataclass
class Receipts:
    """The receipts of the tasks that write output files, in the plan's order."""

    solved: Sequence[Receipt[Solved]]
    carried: Sequence[Receipt[Carried]]
    collated: Sequence[Receipt[Collated]]
    others: list[Receipt[Done]]

    def files(self) -> list[tuple[int, StoredFile]]:
        """Return each output file, with the number of the task that wrote it."""
        every: list[Receipt[Any]] = [*self.solved, *self.carried, *self.collated, *self.others]
        return [
            (k, file) for k, receipt in enumerate(every) for file in receipt.files if file.table
        ]


def build_manifest(inputs: Inputs, identity: str, plan: Plan, receipts: Receipts) -> Manifest:
    job = inputs.job
    tables: dict[str, TableRecord] = {}
    files = []
    for task, file in receipts.files():
        name = str(file.table)
        table = tables.setdefault(name, TableRecord(file.columns, 0, 0))
        table.rows += file.rows
        table.files += 1
        files.append(
            FileRecord(file.path, name, file.rows, file.size, file.checksum, file.networks, task)
        )
    _reconcile(plan, tables, receipts)
    rules = {spec.name: _rule_totals(spec.name, receipts) for spec in job.rules}
    manifest = Manifest(
        FORMAT_VERSION,
        __version__,
        job.command,
        job.run_id,
        identity,
        datetime.now(UTC).isoformat(timespec="seconds"),
        job.settings,
        inputs.records(),
        Totals(plan.networks, len(inputs.findings.rejects), plan.events, rules),
        tables,
        files,
        inputs.paths(),
        plan.rates,
        plan.idle_networks,
        warnings=inputs.warnings,
        causes=plan.causes,
    )
    if job.command == "settle":
        _add_doubts(manifest, receipts)
    if job.state_tables or "held" in tables:
        facts = [receipt.facts for receipt in receipts.carried]
        manifest.register = RegisterTotals(
            booked=sum(each.booked for each in facts),
            waiting=sum(each.waiting for each in facts),
            reversed=sum(each.reversed for each in facts),
            has_status=inputs.findings.columns.has_status,
        )
    return manifest


def _rule_totals(rule: str, receipts: Receipts) -> RuleTotals:
    payers = [
        payer for receipt in receipts.collated for payer in receipt.facts.payers.get(rule, ())
    ]
    payers.sort(key=lambda payer: -payer.mean_liability)
    loss = math.fsum(receipt.facts.losses.get(rule, 0) for receipt in receipts.solved)
    return RuleTotals(loss, payers[:LARGEST_PAYERS])


def _add_doubts(manifest: Manifest, receipts: Receipts) -> None:
    """Add the claims and the choices that pass what was expected by most."""
    claims = [claim for receipt in receipts.solved for claim in receipt.facts.large_claims]
    claims.sort(key=lambda claim: claim.listed - claim.loss)
    manifest.large_claims = claims[:MOST_DOUBTS]
    manifest.large_claim_factor = LARGE_CLAIM_FACTOR
    if manifest.settings.agreement:
        choices = [choice for receipt in receipts.solved for choice in receipt.facts.dear_choices]
        choices.sort(key=lambda choice: choice.best_figure - choice.figure)
        manifest.dear_choices = choices[:MOST_DOUBTS]


def _reconcile(plan: Plan, tables: dict[str, TableRecord], receipts: Receipts) -> None:
    """Raise unless the tasks booked exactly the events and rows that the plan asked for."""
    _check_count("events", sum(receipt.facts.events for receipt in receipts.solved), plan.events)
    for table, planned in plan.rows.items():
        if OUTPUTS[table].is_counted:
            _check_count(f"{table} rows", tables[table].rows, planned)


def _check_count(what: str, made: int, planned: int) -> None:
    if made != planned:
        raise JobError(f"the plan has {planned:,} {what}, but the tasks made {made:,}")
