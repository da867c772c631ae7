"""The two columns that make a table of cancellations a register: `status` and `claim_id`."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from liability_core.arrays import Array
from liability_jobs.model.findings import Findings
from liability_jobs.spec.register import STATUS_WORDS, Status
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.unread_values import short_texts
from liability_jobs.steps.read.values.ids import tidy, unwrap

# Simplified headings of a column that tells one claim from another.
_LIKE_AN_ID = re.compile(
    r".*(document|invoice|beleg|rechnung|voucher|factur|ref).*|(claim|doc|inv)(no|nr|num.*|#)?|id"
)
_LIKE_A_FIGURE = re.compile(r".*(date|datum|amount|value|type|currency).*")
# So many unknown words each get a warning of their own, in one batch of rows.
_MOST_UNKNOWN_WORDS = 5


def read_statuses(cells: pa.Array, where: Callable[[int], str], findings: Findings) -> Array:
    """Return each row's `Status`. A word that we do not know counts, with a warning."""
    values = short_texts(cells)
    words = [tidy(unwrap(label) or label).casefold() for label in values.labels.to_pylist()]
    unknown = [code for code, word in enumerate(words) if word not in STATUS_WORDS]
    fix = "write void, or pending, for one that should not be paid"
    for code in unknown[:_MOST_UNKNOWN_WORDS]:
        text = f"claims with the unknown status {words[code]!r}, which count in full; {fix}"
        findings.warn(text, np.flatnonzero(values.codes == code), where)
    others = np.flatnonzero(np.isin(values.codes, unknown[_MOST_UNKNOWN_WORDS:]))
    findings.warn(f"claims with other unknown statuses, which count in full; {fix}", others, where)
    statuses = np.array([STATUS_WORDS.get(word, Status.COUNTS) for word in words], np.int8)
    of_rows: Array = statuses[values.codes]
    return of_rows


def claim_id_flag(unread: Iterable[str]) -> str:
    """Return the flag that reads claim ids, from the likeliest of these unread columns."""
    for name in unread:
        if _LIKE_AN_ID.fullmatch(simplify(name)) and not _LIKE_A_FIGURE.fullmatch(simplify(name)):
            mapping = f"claim_id={name}"
            return f"--column {mapping if name.isidentifier() else repr(mapping)}"
    return "--column claim_id=NAME"
