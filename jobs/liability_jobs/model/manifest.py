"""The manifest: what a result is made from, and what it consists of. This is format version 1.

A key that a later release adds has a default, and is left out while it holds that default. So an
older manifest still opens, and a run that uses nothing new keeps the identity that it had.
"""

import hashlib
import json
import re
from datetime import datetime
from typing import Any

import msgspec
from msgspec import Struct

from liability_jobs.errors import InputError
from liability_jobs.spec.outputs import OUTPUTS
from liability_jobs.spec.settings import Command, Job, Settings
from liability_jobs.storage.location import Location

FORMAT_VERSION = 1
MANIFEST = "_manifest.json"
SUCCESS = "_SUCCESS"
# The folder in which a result or a proposal is made, before it is published.
WORK = "_liability_work"
# The file that records what a proposal is made from. It lies among the proposal's runs.
PROPOSAL_RECORD = "_proposal.json"
# The manifest names this many payers under each rule.
LARGEST_PAYERS = 3
# A claim is large if it is over this many times its listed loss. A choice is dear if the
# agreement's figures put it at over this many times the best. So many of each are named.
LARGE_CLAIM_FACTOR = 3
DEAR_CHOICE_FACTOR = 2
MOST_DOUBTS = 1000

# The reading flags of release 1.0. A later one is part of an identity only when it is given.
_FIRST_READING_FLAGS = ("columns", "ignored", "decimal_mark", "encoding")
_PAYMENT_DIGITS = 30
_TABLE_FILE = re.compile(r"[a-z_]+/part-[0-9a-f-]+\.parquet")


class InputRecord(Struct, omit_defaults=True):
    """One input file, as it was when it was read."""

    path: str
    sheet: str | None
    partitions: dict[str, str | None]
    bytes: int
    sha256: str
    # For a file of a Delta or Iceberg table: the version, or the snapshot's id; and the file's
    # columns that the table calls otherwise, or has dropped.
    version: int | None = None
    renamed: dict[str, str | None] = {}

    def described(self) -> str:
        """Return, as text, all that bears on the rows, and nothing of where the file lies."""
        facts: list[Any] = [self.sha256, self.sheet, self.partitions]
        if self.version is not None:
            facts += [self.version, self.renamed]
        return json.dumps(facts)


class Payer(Struct):
    """One of the agents with the largest mean bill."""

    network_id: str
    agent: str
    mean_liability: float


class LargeClaim(Struct):
    """A cancelled contract whose loss is far above that in the networks table."""

    network_id: str
    scenario_id: str
    from_agent: str
    to_agent: str
    loss: float
    listed: float


class DearChoice(Struct):
    """A cancelled contract that the agreement's figures put far above another of its supplier's.

    A figure is the contract's listed loss, plus its customer's knock-on.
    """

    network_id: str
    scenario_id: str
    from_agent: str
    to_agent: str
    figure: float
    best_agent: str
    best_figure: float
    # If this is over 1, so many choices from here on are dear only together. The figure has all.
    choices: int


class CommonCause(Struct):
    """Something that strikes several sources of one network together."""

    network_id: str
    name: str
    annual_rate: float
    # Each source that it strikes, with the share of that source's shocks that it brings.
    sources: dict[str, float]


class RuleTotals(Struct):
    """A run's expected loss, or a settlement's whole loss, under one rule."""

    loss: float
    largest_payers: list[Payer]


class Totals(Struct):
    """What the whole job came to."""

    networks: int
    rejected: int
    events: int
    rules: dict[str, RuleTotals]


class RegisterTotals(Struct):
    """How many events of a settlement's register count to date, wait, and were reversed by it.

    The networks that it left out are not counted.
    """

    booked: int
    waiting: int
    reversed: int
    # Whether the register had the column status.
    has_status: bool


class TableRecord(Struct):
    """One output table, with the Arrow type of each column."""

    columns: dict[str, str]
    rows: int
    files: int


class FileRecord(Struct):
    """One output file."""

    path: str
    table: str
    rows: int
    bytes: int
    sha256: str
    # The first and last network that it may hold; empty if it may hold any.
    networks: list[str]
    # Files with the same number come from one task, and so hold the same events.
    block: int


class Manifest(Struct, omit_defaults=True):
    """The whole of `_manifest.json`."""

    format_version: int
    product_version: str
    command: Command
    run_id: str
    identity: str
    completed_at: str
    settings: Settings
    inputs: dict[str, list[InputRecord]]
    totals: Totals
    tables: dict[str, TableRecord]
    files: list[FileRecord]
    # The file, folder or glob that was given for each input; or its table, with the version.
    paths: dict[str, str] = {}
    # With --annual: each network's shocks a year.
    rates: dict[str, float] = {}
    # How many of the networks have no event.
    idle_networks: int | None = None
    # In a settlement: the large claims that pass their listed loss by most.
    large_claims: list[LargeClaim] = []
    # The warnings about the inputs. Releases before 1.3 did not keep them.
    warnings: list[str] | None = None
    # In a settlement: how many times its listed loss a large claim passes. Release 1.2 took 10.
    large_claim_factor: int = 10
    # In a settlement under an agreement, since release 1.3: the dearest choices.
    dear_choices: list[DearChoice] | None = None
    # With --annual: the common causes that the shocks table names.
    causes: list[CommonCause] = []
    # In a settlement under an agreement or with the table held, since release 1.3.
    register: RegisterTotals | None = None

    def __post_init__(self) -> None:
        """Raise if the time is malformed, or if a file is not one of a table's.

        Files get deleted on a manifest's word, so it may name nothing but table files.
        """
        datetime.fromisoformat(self.completed_at)
        for file in self.files:
            if not is_table_file(file.path) or file.table not in self.tables:
                raise ValueError(f"{file.path!r} is not a table's file")


def table_file(table: str, part: int, identity: str) -> str:
    """Return the path of a table's file within its result."""
    return f"{table}/part-{part:05}-{identity[:8]}.parquet"


def is_table_file(path: str) -> bool:
    return _TABLE_FILE.fullmatch(path) is not None


def identity_of(
    command: Command, run_id: str, settings: Settings, inputs: dict[str, list[InputRecord]]
) -> str:
    """Return a run's identity: a hash of its settings and input bytes, wherever the files lie."""
    contents = {
        table: sorted(file.described() for file in files)
        for table, files in inputs.items()
        # An agreement's reference stands for its sheets, whoever has saved the workbook since.
        if not settings.is_signed(table)
    }
    described = msgspec.to_builtins(settings)
    described["python_rules"] = {
        name: [rule.sha256, str(rule.reference).rpartition(":")[2]]
        for name, rule in settings.python_rules.items()
    }
    described["reading"] = {
        name: value
        for name, value in described["reading"].items()
        if value or name in _FIRST_READING_FLAGS
    }
    text = json.dumps([command, run_id, described, contents], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def identities_of(job: Job, inputs: dict[str, list[InputRecord]]) -> list[str]:
    """Return the job's identity, and then those it had in releases with fewer default tables."""
    variants = [job.settings]
    if job.named_tables is None:
        releases = sorted({OUTPUTS[name].since for name in job.tables})
        for release in releases[:-1]:
            tables = [name for name in job.settings.tables if OUTPUTS[name].since <= release]
            variants.append(msgspec.structs.replace(job.settings, tables=tables))
    return [identity_of(job.command, job.run_id, settings, inputs) for settings in variants]


def payment_id(identity: str, network: str, payer: str, payee: str) -> str:
    """Return the id of the payment between two parties in the run with this identity.

    Its letters keep a spreadsheet from taking it for a number, and it fits a SEPA reference.
    """
    digest = hashlib.sha256(json.dumps([identity, network, payer, payee]).encode()).hexdigest()
    return "LP" + digest[:_PAYMENT_DIGITS].upper()


def to_json(record: Any, indent: int | None = None) -> bytes:
    """Encode a record as JSON.

    The standard library's encoder is used, as msgspec's refuses a file name that is not Unicode.
    """
    return json.dumps(msgspec.to_builtins(record), indent=indent).encode()


def read_manifest(folder: Location) -> Manifest | None:
    """Return a folder's manifest, or `None` if it has none.

    This raises `InputError` if the manifest is damaged or from a later release.
    """
    content = (folder / MANIFEST).read()
    if content is None:
        return None
    try:
        stored = json.loads(content)
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder.short} has format version {stored['format_version']}, and this release "
                f"reads up to {FORMAT_VERSION}; upgrade liability"
            )
        return msgspec.convert(stored, Manifest)
    except (ValueError, KeyError, TypeError, msgspec.ValidationError) as error:
        raise InputError(
            f"{(folder / MANIFEST).short} is damaged ({type(error).__name__}: {error}); "
            "restore it, or run the job again into a new folder"
        ) from error
