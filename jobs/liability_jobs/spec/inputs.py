"""Every input table, declared once: its flag, its API argument, its columns and their other names.

To add a table, declare it here and give it a checker in `check.side_tables`. The command line, the
readers and the manifest follow from the declaration. So does `run_tables`, once its signature,
which is public and explicit, names the argument.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import Enum, auto


class CellKind(Enum):
    """What a column holds, which decides how its cells are read."""

    ID = auto()
    # An id that names an agent of the row's network.
    AGENT = auto()
    # Several ids in one cell, or none.
    LIST = auto()
    # Rounded under --decimals.
    MONEY = auto()
    # Never rounded, and may be a percentage.
    NUMBER = auto()
    # A number that may be negative. Such a column is never `required`.
    SIGNED = auto()
    # One of the words that say whether a claim counts.
    STATUS = auto()


class Confusion(Enum):
    """What to do when an optional column is absent and another has a name like it."""

    REFUSE = auto()
    WARN = auto()


@dataclass(frozen=True)
class InputColumn:
    """One of our columns in an input table."""

    name: str
    kind: CellKind = CellKind.ID
    required: bool = True
    # Other words for an optional column, which spelling alone would not reveal.
    synonyms: tuple[str, ...] = ()
    confusion: Confusion = Confusion.REFUSE
    # Whether the table's files must all have this optional column, or all lack it.
    all_files_alike: bool = False
    # A flag without which the column is not read.
    needs: str | None = None

    @property
    def is_amount(self) -> bool:
        return self.kind in (CellKind.MONEY, CellKind.NUMBER, CellKind.SIGNED)


@dataclass(frozen=True)
class InputTable:
    """A table that a job reads."""

    # Its name in the manifest, and in `--column TABLE.COLUMN=NAME`.
    name: str
    # The argument of `run_tables`. With dashes, it is the flag.
    argument: str
    purpose: str
    columns: tuple[InputColumn, ...]
    commands: tuple[str, ...] = ("run", "settle")
    # Whether a row with no `network_id` holds in every network.
    spans_networks: bool = False
    # Whether it serves one rule, and is refused without it.
    feeds_rule: bool = False
    # Whether each column that has values and is not read gets a warning. That is for the tables
    # that people keep by hand, where a further column often says which rows count, or how much.
    shows_unread: bool = False

    @property
    def holds_claims(self) -> bool:
        """Return whether its losses are money that will really be paid."""
        return self.name == "cancellations"

    @property
    def flag(self) -> str:
        return "--" + self.argument.replace("_", "-")

    @property
    def help(self) -> str:
        listed = (c.name if c.required else f"[{c.name}]" for c in self.columns)
        return f"{self.purpose}: {', '.join(listed)}."

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def required(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns if column.required)

    @property
    def optional(self) -> tuple[InputColumn, ...]:
        return tuple(column for column in self.columns if not column.required)

    def column(self, name: str) -> InputColumn:
        return self.columns[self.names.index(name)]

    def for_flags(self, flags: Collection[str]) -> "InputTable":
        """Return the table as a job with these flags reads it, without columns that need others."""
        columns = (c for c in self.columns if c.needs is None or c.needs in flags)
        return replace(self, columns=tuple(columns))

    def for_networks(self, count: int) -> "InputTable":
        """Return the table as a job of `count` networks reads it.

        With several networks, each row must name its own, unless the table spans networks.
        """
        if count <= 1 or self.spans_networks:
            return self
        columns = (replace(c, required=True) if c.name == "network_id" else c for c in self.columns)
        return replace(self, columns=tuple(columns))


# Other names for (from_agent, to_agent), each also with "id" after it. A later group is tried only
# if no pair of an earlier one fits.
EDGE_SYNONYMS = (
    (("from", "to"), ("source", "target"), ("supplier", "customer")),
    (("supplier", "buyer"), ("seller", "buyer"), ("vendor", "customer"), ("origin", "destination")),
)

_NETWORK = InputColumn("network_id", required=False, synonyms=("graph", "graphid", "netid"))
_EDGE = InputColumn("from_agent", CellKind.AGENT), InputColumn("to_agent", CellKind.AGENT)
_LOSS = InputColumn("loss", CellKind.MONEY)
_CONTRACT = InputColumn("contract_id", required=False, confusion=Confusion.WARN)
_LOSSES_BY_SCENARIO = (_NETWORK, InputColumn("scenario_id"), *_EDGE, _LOSS, _CONTRACT)

_DECLARED = (
    InputTable(
        "networks",
        "networks",
        "Edges",
        (
            replace(_NETWORK, all_files_alike=True),
            *_EDGE,
            # A loss that is needed and missing is an error anyway.
            replace(
                _LOSS,
                required=False,
                synonyms=("cost", "amount", "weight"),
                confusion=Confusion.WARN,
            ),
            _CONTRACT,
        ),
    ),
    InputTable("scenarios", "scenarios", "Losses", _LOSSES_BY_SCENARIO),
    InputTable(
        "cancellations",
        "cancellations",
        "What was cancelled",
        (
            *_LOSSES_BY_SCENARIO,
            InputColumn("shock_source", CellKind.AGENT, required=False, confusion=Confusion.WARN),
            InputColumn("claim_id", required=False, confusion=Confusion.WARN),
            InputColumn("status", CellKind.STATUS, required=False, confusion=Confusion.WARN),
        ),
        commands=("settle",),
        shows_unread=True,
    ),
    InputTable(
        "shocks",
        "shocks",
        "Who is hit",
        (
            _NETWORK,
            InputColumn("source", CellKind.AGENT),
            InputColumn("scenario_id", required=False, synonyms=("scenid",), all_files_alike=True),
            InputColumn(
                "annual_rate",
                CellKind.NUMBER,
                required=False,
                synonyms=("rate", "frequency", "lambda", "annualfrequency", "peryear"),
                needs="--annual",
            ),
            InputColumn(
                "probability",
                CellKind.NUMBER,
                required=False,
                synonyms=(
                    "p",
                    "pr",
                    "pshock",
                    "likelihood",
                    "chance",
                    "weight",
                    "frequency",
                    "rate",
                ),
            ),
            InputColumn("common_cause", required=False, confusion=Confusion.WARN, needs="--annual"),
        ),
        commands=("run",),
        shows_unread=True,
    ),
    InputTable(
        "weights",
        "custom_weights",
        "For --rule custom",
        (
            _NETWORK,
            InputColumn(
                "source",
                CellKind.AGENT,
                required=False,
                synonyms=("src", "shock", "shocked"),
                all_files_alike=True,
            ),
            InputColumn("agent", CellKind.AGENT),
            InputColumn("weight", CellKind.NUMBER),
        ),
        feeds_rule=True,
    ),
    InputTable(
        "owners",
        "owners",
        "The firm that pays for each agent",
        (_NETWORK, InputColumn("agent", CellKind.AGENT), InputColumn("owner")),
        spans_networks=True,
    ),
    InputTable(
        "terms",
        "terms",
        "For --rule designed, from `liability design`",
        (_NETWORK, InputColumn("party"), InputColumn("factor", CellKind.NUMBER)),
        feeds_rule=True,
    ),
    InputTable(
        "members",
        "members",
        "The parties that share losses, if not all do",
        (_NETWORK, InputColumn("party")),
        spans_networks=True,
        shows_unread=True,
    ),
    InputTable(
        "reports",
        "reports",
        "The losses that movers choose on, if not the true ones",
        (
            _NETWORK,
            InputColumn("scenario_id", required=False, synonyms=("scenid",), all_files_alike=True),
            *_EDGE,
            _CONTRACT,
            _LOSS,
            InputColumn(
                "reporter",
                required=False,
                synonyms=("reportedby", "by", "party", "claimant"),
                all_files_alike=True,
            ),
        ),
        commands=("run",),
    ),
    InputTable(
        "playbook",
        "playbook",
        "What movers add to a contract's loss, if they see only their own",
        (_NETWORK, InputColumn("agent", CellKind.AGENT), InputColumn("knock_on", CellKind.MONEY)),
        commands=("run",),
    ),
    # These three have no flag. They are sheets of an agreement.
    InputTable(
        "shares",
        "shares",
        "Each agent's share of each shock",
        (
            _NETWORK,
            InputColumn("source", CellKind.AGENT),
            InputColumn("agent", CellKind.AGENT),
            InputColumn("party", required=False),
            InputColumn("share", CellKind.NUMBER),
        ),
        commands=(),
    ),
    InputTable(
        "fees",
        "fees",
        "The fees among the terms",
        (
            _NETWORK,
            InputColumn("party"),
            InputColumn("factor", CellKind.NUMBER, required=False),
            InputColumn("fee", CellKind.SIGNED, required=False, confusion=Confusion.WARN),
        ),
        commands=(),
    ),
    InputTable(
        "kept",
        "kept",
        "The contracts that their cancellers pay for alone",
        (_NETWORK, InputColumn("source", CellKind.AGENT), *_EDGE),
        commands=(),
    ),
)
INPUTS = {table.name: table for table in _DECLARED}
COLUMN_NAMES = {name for table in _DECLARED for name in table.names}
RULE_INPUTS = tuple(table.name for table in _DECLARED if table.feeds_rule)
