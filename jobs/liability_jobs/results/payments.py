"""What each party pays in or is repaid, so that it is left with what it bears."""

import polars as pl

from liability_core.money.amounts import TIE

# What the columns of `with_payments` mean, in a report and in a workbook.
PAYMENT_MEANINGS = {
    "incurs": "What the firm loses when its suppliers cancel its contracts.",
    "is_repaid": "What the others pay it, net, if it incurs more than it bears.",
    "pays_in": "What it pays the others, net, if it incurs less than it bears.",
}


def with_payments(parties: pl.DataFrame) -> pl.DataFrame:
    """Add `is_repaid` and `pays_in`, which take a party from what it incurs to what it bears."""
    incurs, bears = pl.col("incurs"), pl.col("bears")
    gap = incurs - bears
    if parties.schema["bears"] == pl.Float64:
        gap = pl.when(gap.abs() <= TIE * bears).then(0.0).otherwise(gap)
    # These are the gap's positive and negative parts, so one of them is always 0.
    repaid = (gap.abs() + gap) / 2
    pays = (gap.abs() - gap) / 2
    keys = pl.exclude("incurs", "bears")
    kind = parties.schema["bears"]
    return parties.select(
        keys, incurs, is_repaid=repaid.cast(kind), pays_in=pays.cast(kind), bears=bears
    )
