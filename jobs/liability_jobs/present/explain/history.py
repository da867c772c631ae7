"""What a register's settlement has of an event or a firm, besides the bills that it books anew."""

from collections.abc import Iterator

import polars as pl

from liability_jobs.display import Grid, Heading, Section, amount
from liability_jobs.present.explain.event import ROWS
from liability_jobs.results.figures import Figures
from liability_jobs.results.result import Published
from liability_jobs.results.to_date import DISRUPTION, ToDate
from liability_jobs.spec.state import BILLS_TO_DATE, CLAIMS_TO_DATE, REASONS

_Where = dict[str, str | None]


def event_history(result: Published, where: _Where) -> Iterator[Section]:
    """Yield what is reversed, what is held and what was booked earlier, in one scenario."""
    event = {column: where[column] for column in DISRUPTION}
    if result.has(REASONS, "reversals"):
        reasons = result.rows(REASONS, **event).select(*DISRUPTION, "reason").sort(DISRUPTION)
        for *ids, reason in reasons.head(ROWS).rows():
            yield Heading(f"Reversed: {_named(ids)}")
            yield f"What had been booked is taken back, as {reason}."
            rows = result.rows("reversals", **dict(zip(DISRUPTION, ids, strict=True)))
            yield _grid(rows, {"agent": "agent", "liability": ">owed", "incurred": ">incurred"})
    if result.has("held"):
        held = result.rows("held", network_id=where["network_id"], scenario_id=where["scenario_id"])
        if len(held):
            yield Heading(f"Held back in scenario {where['scenario_id']}")
            yield _claims(held, "reason")
    if result.manifest.settings.since:
        yield from _booked_earlier(result, event)


def _booked_earlier(result: Published, event: _Where) -> Iterator[Section]:
    claims = result.rows(CLAIMS_TO_DATE, **event).drop_nulls("source")
    claims = claims.join(result.rows("cancellations", **event), DISRUPTION, "anti")
    for ids in claims.select(DISRUPTION).unique().sort(DISRUPTION).head(ROWS).rows():
        one = dict(zip(DISRUPTION, ids, strict=True))
        yield Heading(f"Booked earlier, and unchanged: {_named(list(ids))}")
        yield _claims(claims.join(pl.DataFrame([one]), DISRUPTION, "semi"), "status")
        yield _grid(result.rows(BILLS_TO_DATE, **one), {"agent": "agent", "liability": ">owes"})


def payer_history(result: Published, name: str, network: str | None) -> Iterator[Section]:
    """Yield the reversals and the totals to date of an agent or an owner, after --since."""
    figures = Figures.of(result)
    to_date = ToDate.of(figures)
    if to_date is None or result.manifest.settings.since is None:
        return
    party = name
    if result.has_owners and len(sites := result.rows("owners", network_id=network, agent=name)):
        party = sites["owner"][0]
    rows = to_date.parties.filter(party=pl.lit(party))
    if network is not None:
        rows = rows.filter(network_id=pl.lit(network))
    undone = rows.clear()
    if result.has("reversals"):
        undone = figures.with_party(result.rows("reversals", network_id=network))
        undone = undone.filter(party=pl.lit(party))
    if len(undone):
        yield Heading(f"Reversed for {party}")
        ids = {"scenario_id": "scenario", "source": "source", "agent": "agent"}
        yield _grid(undone, {**ids, "liability": ">owed", "incurred": ">incurred"})
    if len(rows):
        yield Heading(f"{party} to date, over this settlement and all before it")
        amounts = {"liability": ">bills", "fee": ">fees", "incurred": ">incurred", "net": ">pays"}
        yield _grid(rows, {"network_id": "network", **amounts})
        yield "`liability report --firm` lists every disruption to date, and the reasons."


def _named(ids: list[str]) -> str:
    network, scenario, source = ids
    return f"the shock at {source} in network {network}, scenario {scenario}"


def _claims(rows: pl.DataFrame, last: str) -> Grid:
    ends = {"from_agent": "cancels", "to_agent": "contract with"}
    return _grid(rows, {**ends, "claim_id": "claim", "loss": ">claimed", last: last})


def _grid(rows: pl.DataFrame, headers: dict[str, str]) -> Grid:
    """Return the first rows of these columns. A header that starts with > is that of an amount."""
    lines = [
        [
            amount(row[name]) if header[0] == ">" else row[name] or ""
            for name, header in headers.items()
        ]
        for row in rows.select(*headers).sort(*headers).head(2 * ROWS).to_dicts()
    ]
    if rest := len(rows) - len(lines):
        lines.append([f"{rest:,} more", *[""] * (len(headers) - 1)])
    return Grid(list(headers.values()), lines)
