"""What each column of a workbook means, for the note on its heading."""

from liability_jobs.results.payments import PAYMENT_MEANINGS
from liability_jobs.spec.outputs import OUTPUTS

# The columns that no output table has: those of an export's own sheets, and of an agreement.
_OF_OTHER_COLUMNS = {
    "item": "What the row is about.",
    "detail": "What holds for it.",
    "value": "What was agreed. Changing it makes the agreement unusable.",
    "firm": "Whoever pays: an owner, or an agent that has none.",
    **PAYMENT_MEANINGS,
    "bears": "Its part of the losses under the rule: what it is left with after the payments.",
    "share": "The agent's bill is this share of the loss that is shared after a shock at the "
    "source.",
    "factor": "What the party's Shapley weights were multiplied by. The sheet shares decides the "
    "bills.",
    "knock_on": "The loss that signers can be expected to cancel from this agent on, once it is "
    "hit. A firm adds it to a contract's loss before it picks the least. It changes no bill.",
    "net": "The bills and the fee, less what was incurred. Below 0, the firm is repaid.",
    "fee": "What the party pays, or receives if it is below 0. The sheet about says when.",
}


_OF_A_STATEMENT = {
    ("balance", "liability"): "The sum of the firm's bills.",
    ("balance", "incurred"): "The sum of its losses on cancelled contracts.",
    ("balance", "fee"): "The fees that it pays, or receives if they are below 0.",
    ("reversals", "reason"): "Why what had been booked is taken back.",
}


def meaning_of(sheet: str, column: str) -> str | None:
    """Return the meaning that the sheet's own table declares, or else that any table does."""
    if (sheet, column) in _OF_A_STATEMENT:
        return _OF_A_STATEMENT[sheet, column]
    own = [OUTPUTS[sheet]] if sheet in OUTPUTS else []
    for table in (*own, *OUTPUTS.values()):
        for declared in table.columns:
            if declared.name == column:
                return declared.meaning
    return _OF_OTHER_COLUMNS.get(column)
