"""The tables in which a settlement under an agreement carries its state to the next one.

They are stored, published and checked like the output tables. But they are no part of what a user
asked for, so `load`, the export and `Result` leave them out. Later releases must read them.
"""

from dataclasses import replace

from liability_jobs.spec.output_columns import (
    AGENT,
    AMOUNT,
    CLAIM_ID,
    CLAIMED,
    CONTRACT,
    CUSTOMER,
    NETWORK,
    PARTY,
    SCENARIO,
    SOURCE,
    SUPPLIER,
)
from liability_jobs.spec.output_table import Column, Kind, OutputTable
from liability_jobs.spec.outputs import OUTPUTS

# Every row of the register that is not void, once.
CLAIMS_TO_DATE = "_claims_to_date"
# The ledger and the fees of one settlement of that register, with all the years to date.
BILLS_TO_DATE = "_bills_to_date"
FEES_TO_DATE = "_fees_to_date"
# Why this settlement reversed each event that it did.
REASONS = "_reasons"

# A register has so many scenarios that their ids are stored as they are.
_SCENARIO = replace(SCENARIO, is_distinct=True)
_COLUMNS = {
    CLAIMS_TO_DATE: (
        NETWORK,
        _SCENARIO,
        Column("shock_source", "As it was written.", nullable=True),
        replace(SOURCE, meaning="Where the event starts; null if it waits.", nullable=True),
        SUPPLIER,
        CUSTOMER,
        CONTRACT,
        CLAIM_ID,
        CLAIMED,
        Column("status", "The label of a `Status`."),
    ),
    BILLS_TO_DATE: (NETWORK, _SCENARIO, SOURCE, AGENT, Column("liability", "A bill.", Kind.MONEY)),
    FEES_TO_DATE: (NETWORK, PARTY, replace(AMOUNT, may_be_negative=True)),
    REASONS: (NETWORK, SCENARIO, SOURCE, Column("reason", "What has changed.")),
}

STATE = {
    name: OutputTable(name, columns, lambda _: 0, keys=(), commands=(), since=(1, 3))
    for name, columns in _COLUMNS.items()
}


def declaration_of(table: str) -> OutputTable | None:
    """Return what is declared of any table of a result, or `None` if it is of a later release."""
    return OUTPUTS.get(table) or STATE.get(table)
