"""What an agreement adds to the cost of a settlement, and how long its advice takes."""

import datetime
import shutil

import numpy as np
import polars as pl

from benchmarks.commands import liability, python, untimed
from benchmarks.measure import each_round, judged, race, report, warm_up
from benchmarks.samples import ROOT
from benchmarks.sizes import size
from liability_jobs.present.export.workbook import WorkbookWriter
from liability_jobs.spec.agreement import OPTIONAL_SHEETS, SHEETS
from liability_jobs.steps.read.agreement import sealed

_TIERS = 5
_CUSTOMERS = 3


def settle(folder):
    """Compare the processor time of settling under an agreement to the same without one."""
    firms = size(5000, tiny=50)
    events = size(1000, tiny=5)
    networks = folder / "networks.parquet"
    claims = folder / "claims.parquet"
    edges = _tiers(firms // _TIERS)
    edges.write_parquet(networks)
    played = folder / "played"
    wanted = "--rule=shapley", "--decimals=2", "--tables=weights,cancellations"
    untimed("run", f"--networks={networks}", *wanted, f"--out={played}")
    paths = pl.read_parquet(played / "cancellations").with_columns(scenario_id="source")
    paths = paths.filter(pl.col("source").rank("dense") <= events)
    paths.select("scenario_id", "from_agent", "to_agent", "loss").write_parquet(claims)
    shares = _write_agreement(folder / "agreement.xlsx", edges, pl.read_parquet(played / "weights"))

    def cost(*flags):
        shutil.rmtree(folder / "out", ignore_errors=True)
        given = *flags, f"--cancellations={claims}", f"--out={folder / 'out'}"
        return liability("settle", *given).processor_seconds

    sides = [f"--agreement={folder / 'agreement.xlsx'}"], [f"--networks={networks}", "--decimals=2"]
    for flags in sides:
        warm_up(lambda flags=flags: cost(*flags))
    signed, plain = np.transpose([[cost(*flags) for flags in sides] for _ in each_round(5)])
    name = f"settle, {firms:,} firms with {shares:,} shares : no agreement"
    report(name, signed, plain, at_most=2)


def advise(folder):
    """Time `advise` on the example, with a report that has it work the knock-ons out again."""
    draws = f"--draws={size(10_000, tiny=50)}"
    untimed("propose", ROOT / "examples/bikes.xlsx", draws, f"--out={folder / 'p'}")
    today = folder / "today.csv"
    today.write_text("from,to,loss\nCell maker,Storage builder,900000\n")
    given = f"--agreement={folder / 'p/agreement.xlsx'}", f"--reports={today}"

    def answer():
        liability("advise", "Lithium mine", *given)

    warm_up(answer)
    ours, start = race(answer, lambda: python("-c", "import polars, pyarrow, numba"), rounds=7)
    report("advise on the example : three imports", ours, start)
    print(f"    {np.median(ours):.1f} s{judged(3, np.median(ours) < 3)}")


def _tiers(width):
    """Return the contracts of tiers of this width, in which each firm has a few customers."""
    generator = np.random.default_rng(0)
    tails = np.arange(width * (_TIERS - 1)).repeat(_CUSTOMERS)
    heads = (tails // width + 1) * width + generator.integers(width, size=len(tails))
    pairs = pl.DataFrame({"from_agent": tails, "to_agent": heads}).unique(maintain_order=True)
    named = pairs.select(pl.format("Firm {}", end).alias(end) for end in pairs.columns)
    losses = generator.uniform(1, 100, len(named)).round(2)
    return named.select(pl.lit("chain").alias("network_id"), pl.all(), pl.Series("loss", losses))


def _write_agreement(path, edges, weights):
    """Write an agreement with these weights as its shares, and return how many there are."""
    shares = weights.filter(pl.col("weight") > 0).select(
        "network_id", "source", "agent", party="agent", share=pl.col("weight").round(15)
    )
    about = {"rule": "designed", "decimals": "2", "cycles": "refuse", "fees": "per event"}
    names = [name for name in SHEETS if name not in OPTIONAL_SHEETS]
    sheets = {name: pl.DataFrame(schema=dict.fromkeys(SHEETS[name], pl.String)) for name in names}
    sheets["about"] = pl.DataFrame(list(about.items()), SHEETS["about"], orient="row")
    sheets["networks"] = edges
    sheets["terms"] = shares.select("network_id", "party", factor=1.0, fee=0.0).unique()
    sheets["shares"] = shares
    rows = sealed({name: [sheet.columns, *sheet.rows()] for name, sheet in sheets.items()})
    sheets["about"] = pl.DataFrame(rows, SHEETS["about"], orient="row")
    book = WorkbookWriter(datetime.datetime.now(datetime.UTC), "Made by a benchmark")
    for name, sheet in sheets.items():
        book.add_sheet(name, sheet)
    path.write_bytes(book.finish(as_export=False))
    return len(shares)
