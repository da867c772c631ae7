"""The column `common_cause` of the shocks table, which names the shocks that strike together."""

import numpy as np

from liability_core.arrays import Array, Floats
from liability_jobs.model.catalogue import CommonCauses
from liability_jobs.model.coded import Coded, take, texts
from liability_jobs.model.findings import Findings
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.check.spellings import check_labels
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.spellings import like_nulls, matching

# What people write for a shock that has no common cause, besides the usual marks for nothing.
_NO_CAUSE = r"^(no|0|independent|no cause|no common cause|-+)$"


def causes_of_rows(rows: InputRows, findings: Findings) -> Coded:
    """Return each row's cause, with sorted labels. Refuse the rows whose cause cannot be one."""
    if "common_cause" not in rows.ids:  # Without --annual, the column is not read.
        return Coded(np.full(len(rows.usable), -1, np.int32), texts([]))
    causes = rows.ids["common_cause"].sorted()
    has_cause = causes.codes >= 0
    rows.refuse(
        findings,
        "cause in one scenario",
        np.flatnonzero(rows.usable & has_cause & (rows.ids["scenario_id"].codes >= 0)),
        lambda r: (
            f"the common cause {causes.text(r)!r} strikes in every scenario, so its rows have no "
            "scenario_id; leave one of the two blank"
        ),
    )
    if not rows.reading.assumes(Assumption.LITERAL_IDS):
        denials = matching(causes.labels, _NO_CAUSE, ignore_case=True)
        blanks = np.union1d(like_nulls(causes.labels), denials)
        rows.refuse(
            findings,
            "cause that is none",
            np.flatnonzero(rows.usable & np.isin(causes.codes, blanks)),
            lambda r: (
                f"all shocks with the common_cause {causes.text(r)!r} would strike together; leave "
                f"the cell blank if there is no such cause, or pass {Assumption.LITERAL_IDS.flag}"
            ),
        )
    check_labels("common_cause", causes.labels, rows.file, rows.reading, findings)
    return causes


def check_causes(
    rows: InputRows,
    kept: Array,
    causes: Coded,
    networks: Array,
    place: Array,
    rates: Floats,
    findings: Findings,
) -> CommonCauses:
    """Return the common causes of the `kept` rows, and report those whose rates differ.

    `place` is each kept row's place among the sources. The other arrays have a value for each row.
    """
    has_cause = causes.codes[kept] >= 0
    if not has_cause.any():
        return CommonCauses.none()
    struck = kept[has_cause]
    width = np.int64(len(causes.labels))
    keys, cause = np.unique(networks[struck] * width + causes.codes[struck], return_inverse=True)
    first_row = np.full(len(keys), len(rates))
    np.minimum.at(first_row, cause, struck)
    first_of_cause = dict(zip(struck.tolist(), first_row[cause].tolist(), strict=True))

    def other_rate(row: int) -> str:
        first = first_of_cause[row]
        return (
            f"the common cause {causes.text(row)!r} comes {rates[row]:g} times a year here, but "
            f"{rates[first]:g} at {rows.where(first)}; give all its rows the rate of the cause. "
            "Put a source's other shocks in a row with no common_cause"
        )

    differing = np.sort(struck[rates[struck] != rates[first_row[cause]]])
    # A rate that could not be read is held as 0, and would only be reported a second time.
    if not {"bad annual_rate", "bad probability"} & set(findings.counts):
        rows.report(findings, "rates of one cause", differing, other_rate)
    network, label = np.divmod(keys, width)
    findings.warn(
        "common causes whose name is in several networks, where they strike independently",
        np.flatnonzero(np.bincount(label) > 1),
        lambda k: repr(causes.labels[k].as_py()),
    )
    lone_rates = np.bincount(place[~has_cause], rates[kept[~has_cause]], place.max() + 1)
    return CommonCauses(
        names=take(causes.labels, label),
        network=network.astype(np.int32),
        rates=rates[first_row],
        source=place[has_cause].astype(np.int32),
        cause=cause.astype(np.int32),
        lone_rates=lone_rates.astype(np.float64),
    )
