"""The checks that need all of a job's files: its flags, its currencies and its unread values."""

from decimal import Decimal
from itertools import combinations

from liability_jobs.display import fixed, listed
from liability_jobs.model.column_facts import FEW_VALUES, UnreadValues
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.reading import Assumption, Reading
from liability_jobs.steps.read.layout.columns import qualified, simplify
from liability_jobs.steps.read.qualifiers import names_a_currency_column
from liability_jobs.steps.read.values.currencies import codes_of

# Of a column with many different values, a warning shows this many.
_EXAMPLES = 3
# Without --decimals, a sum is shown to this many places.
_PLACES = 2
_SEVERAL_CURRENCIES = "inputs with amounts in several currencies, which are added up as they stand"


def check_across_files(
    reading: Reading, findings: Findings, currency: str | None = None, decimals: int | None = None
) -> None:
    """Report what no single file shows, such as a `--column` that fits none of them.

    `currency` is the one that the losses will be booked in, if one is named, and `decimals`
    are the job's.
    """
    facts = findings.columns
    for ours, theirs in reading.columns:
        if (ours.rpartition(".")[2], simplify(theirs)) not in facts.renamed:
            message = f"--column {ours}={theirs}: no input has a column {theirs!r}"
            findings.problem("unused flag", f"{message}; correct the flag")
    for column, signs in facts.signs.items():
        if len(signs) > 1:
            findings.problem("bad loss", f"{column} has {listed(sorted(signs))}; use one currency")
    _check_currencies(findings)
    if not reading.assumes(Assumption.SAME_CURRENCY):
        if currency:
            _check_against(currency, findings)
        else:
            _warn_of_several_currencies(findings)
    _warn_of_unread(findings, currency, decimals)
    _check_files_alike(findings)


def _warn_of_unread(findings: Findings, currency: str | None, decimals: int | None) -> None:
    """Warn of each unread column that has any value in it."""
    # A loss that could not be read is held as 0, and would make the sums wrong.
    has_sums = not {"bad loss", "missing loss"} & set(findings.counts)
    for values in findings.columns.unread.values():
        if any(values.amounts) and not _was_checked(values, currency, findings):
            findings.warn_in_full(_unread_warning(values, has_sums, decimals))


def _check_files_alike(findings: Findings) -> None:
    """Report a column that all of a table's files must have, or none, if only some have it."""
    facts = findings.columns
    for table in INPUTS.values():
        for optional in table.optional:
            if not optional.all_files_alike:
                continue
            name = optional.name
            having = facts.present.get(qualified(table, name))
            lacking = facts.absent.get(qualified(table, name))
            if having and lacking:
                message = f"{having} has the column {name}, but {lacking} does not; add it there"
                findings.problem("files disagree", message)


def _check_currencies(findings: Findings) -> None:
    """Report a network with losses in several currencies, as those are compared with each other."""
    facts = findings.columns
    for network, currencies in facts.currencies.items():
        if len(currencies) > 1:
            (one, here), (other, there) = sorted(currencies.items())[:2]
            # Of "Currency" and "Original currency", the second is not that of the losses.
            column = max(here.column, there.column, key=len)
            findings.problem(
                "bad loss",
                f"network {network!r} has losses in {one} ({here.row}) and in {other} "
                f"({there.row}); convert them to one currency. If they already are, pass "
                f"--ignore-column {column!r}",
                network,
            )


def _warn_of_several_currencies(findings: Findings) -> None:
    """Warn if files or networks differ in their currency. Their losses are only added up."""
    marks = findings.columns.currency_marks
    if "bad loss" in findings.counts:
        return
    for one, other in combinations(marks, 2):
        if not _may_be_same(one, other):
            both = f"{marks[one]} shows {one}, and {marks[other]} shows {other}"
            findings.warn_once(_SEVERAL_CURRENCIES, both)
            return


def _check_against(currency: str, findings: Findings) -> None:
    """Report each place where a file shows another currency than the one that is booked."""
    way_out = f"If they really are in {currency}, pass {Assumption.SAME_CURRENCY.flag}"
    for mark, where in findings.columns.currency_marks.items():
        if _may_be_same(mark, currency):
            continue
        shown = f"{where} shows the losses in {mark}, but they would be booked as {currency}"
        if codes_of(mark) and codes_of(currency):
            findings.problem("other currency", f"{shown}; convert them. {way_out}")
        else:  # One of the two is no currency that we know, so they may still be the same.
            findings.warn_in_full(f"{shown}; check that. {way_out}")


def _may_be_same(one: str, other: str) -> bool:
    return one.casefold() == other.casefold() or bool(codes_of(one) & codes_of(other))


def _was_checked(values: UnreadValues, currency: str | None, findings: Findings) -> bool:
    """Return whether this is a column of currencies that has been judged, and so has been read.

    A warning would have people ignore it, after which a foreign claim would pass unseen.
    """
    if not values.has_few or not names_a_currency_column(values.name):
        return False
    named = [value for value in values.amounts if value]
    if "other currency" in findings.counts:
        return True
    if currency is None:
        return bool(frozenset.intersection(*map(codes_of, named)))
    return all(_may_be_same(value, currency) for value in named)


def _unread_warning(values: UnreadValues, has_sums: bool, decimals: int | None) -> str:
    """Say what an unread column holds and, for claims with few values, the amount under each."""
    # The blank comes last, as it is seldom the value that matters.
    in_order = sorted(values.amounts.items(), key=lambda item: not item[0])
    sums = [_sum_under(value, total, decimals) for value, total in in_order if total is not None]
    filled = [repr(value) for value in values.amounts if value]
    if not values.has_few:
        content = f"It has over {FEW_VALUES} different values, such as {listed(filled[:_EXAMPLES])}"
    elif has_sums and len(sums) == len(values.amounts):
        content = f"The rows come to {listed(sums)}"
    else:
        content = f"It holds {listed(filled)}"
    if INPUTS[values.table].holds_claims:
        outcome = "every row is booked as a claim, whatever it says there"
        fix = "Delete any row that should not be paid, or give it the status void. If all should be"
    else:
        outcome = f"the {values.table} count as if it were not there"
        fix = "If it has no bearing on the bills"
    return (
        f"{values.file}: {values.subject} is not read, so {outcome}. {content}. {fix}, pass "
        f"--ignore-column {values.name!r}"
    )


def _sum_under(value: str, total: str, decimals: int | None) -> str:
    amount = fixed(Decimal(total), _PLACES if decimals is None else decimals)
    if value:
        return f"{amount} under {value!r}"
    return f"{amount} where it is empty"
