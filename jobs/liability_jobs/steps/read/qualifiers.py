"""Columns that are not ours, but change what a row means: a direction, a currency or a unit."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from liability_jobs.model.coded import Coded
from liability_jobs.model.column_facts import Cell
from liability_jobs.model.findings import Findings
from liability_jobs.spec.inputs import InputTable
from liability_jobs.steps.read.layout.columns import simplify
from liability_jobs.steps.read.raw import NULL_MARKER
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.currencies import codes_of, named_in, usual_name
from liability_jobs.steps.read.values.ids import tidy
from liability_jobs.steps.read.values.spellings import matching

# Columns in which graph tools say that an edge has no direction, and what they then hold.
_UNDIRECTED = {
    "type": "^(undirected|mutual)$",
    "edgetype": "^(undirected|mutual)$",
    "direction": "^(undirected|mutual|both|bidirectional|none)$",
    "directed": "^(false|no|0)$",
    "isdirected": "^(false|no|0)$",
}
# SAP calls the currency WAERS.
_CURRENCY = re.compile(
    r".*(currency|ccy|währung|waehrung|devise|moneda|moeda|valuta|waluta|divisa|валюта|通貨|币种).*"
    r"|curr?(code|id|cd)?|crcy|waers"
)
_UNIT = re.compile(r"(loss|cost|amount|value)?(units?|scale|magnitude|multiplier|einheit|unité)")

# A check takes some rows, the name of a column, and that column's text in those rows.
Check = Callable[[InputRows, str, Coded, Findings], None]


def names_a_currency_column(name: str) -> bool:
    return _CURRENCY.fullmatch(simplify(name)) is not None


def check_for(name: str, table: InputTable, loss_heading: str) -> Check | None:
    """Return the check to make on an unread column of this name, or `None` if it needs none."""
    plain = simplify(name)
    if table.name == "networks" and plain in _UNDIRECTED:
        return _warn_if_undirected
    if "loss" in table.names and names_a_currency_column(name):
        # Beside "Amount (EUR)", a column of currencies says what the amounts were converted from.
        is_overruled = len(codes_of(named_in(loss_heading) or "")) == 1
        return partial(_record_currencies, is_overruled=is_overruled)
    if "loss" in table.names and _UNIT.fullmatch(plain):
        return _warn_of_units
    return None


def _warn_if_undirected(rows: InputRows, name: str, values: Coded, findings: Findings) -> None:
    undirected = matching(values.labels, _UNDIRECTED[simplify(name)], ignore_case=True)
    text = "edges marked as undirected, but read as running from from_agent to to_agent"
    findings.warn(text, np.flatnonzero(np.isin(values.codes, undirected)), rows.where)


def _record_currencies(
    rows: InputRows, name: str, values: Coded, findings: Findings, is_overruled: bool
) -> None:
    """Record the currencies that this column gives to each network's losses.

    `check_across_files` judges them later, as a network's rows may lie in several files.
    """
    networks = rows.ids["network_id"]
    losses = rows.amounts["loss"]
    # Among claims, an amount below 0 is a credit note. Elsewhere it marks a missing loss.
    has_loss = losses != 0 if rows.table.holds_claims else losses > 0
    with_loss = np.flatnonzero(has_loss & (values.codes >= 0))
    # One number for each pair of a network and a currency.
    pairs = networks.codes[with_loss] * np.int64(len(values.labels)) + values.codes[with_loss]
    first_of_each_pair = with_loss[np.unique(pairs, return_index=True)[1]]
    for row in first_of_each_pair.tolist():
        currency = tidy(str(values.text(row))).upper()
        if currency and currency != NULL_MARKER:
            if not is_overruled:
                where = f"the column {name!r} at {rows.where(row)}"
                findings.columns.currency_marks.setdefault(currency, where)
            known = findings.columns.currencies.setdefault(networks.text(row) or "default", {})
            if usual_name(currency) not in map(usual_name, known):
                known[currency] = Cell(rows.where(row), name)


def _warn_of_units(rows: InputRows, name: str, values: Coded, findings: Findings) -> None:
    """Warn if the column names more than one unit.

    That is no error, because such a column may as well be about quantities.
    """
    units = [unit for unit in values.used_labels().to_pylist() if unit.strip()]
    if len(units) > 1:
        text = "columns that give rows different units, while all losses are taken to have one"
        findings.warn_once(text, f"{name!r} in {rows.file} has {units[0]!r} and {units[1]!r}")
