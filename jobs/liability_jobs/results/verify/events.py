"""Check the files that one task wrote. This is what runs on the workers."""

from dataclasses import dataclass, field

import polars as pl

from liability_jobs.errors import JobError
from liability_jobs.model.manifest import FileRecord
from liability_jobs.publish.folder import OutputFolder
from liability_jobs.results.figures import BY_EDGE, BY_RULE, edge_risk_of, expected_loss
from liability_jobs.results.result import EVENT, Published
from liability_jobs.results.verify.agreement import SHOWN, differ, name
from liability_jobs.results.verify.manifest import footer_fault

AMOUNTS = {"ledger": "liability", "cancellations": "loss", "outcomes": "total_loss"}
# The tables that sum over events, and what they are summed by.
SUM_KEYS = {
    "source_risk": [*BY_RULE, "source"],
    "edge_risk": BY_EDGE,
    "net_transfers": [*BY_RULE, "party"],
}

_Block = dict[str, pl.LazyFrame]


@dataclass
class BlockVerdict:
    """What was found in one block's files."""

    faults: list[str]
    is_readable: bool = True
    # The pairs of an event and a rule whose sums were compared.
    balanced: int = 0
    # For each table of SUM_KEYS, what these events add to it.
    sums: dict[str, pl.DataFrame] = field(default_factory=dict)


def check_block(result: Published, owners: Published) -> BlockVerdict:
    """`result` lists only the block's files, and `owners` those of the table `owners`."""
    if not any(result.root.children()):
        raise JobError(
            f"a worker cannot see {result.root}; every worker needs the same storage as the "
            "client, under the same path"
        )
    folder, files = OutputFolder(result.root), result.manifest.files
    faults = [folder.fault(file, (result.root / file.path).info(), checksum=True) for file in files]
    faults = [
        fault or footer_fault(result, file) for fault, file in zip(faults, files, strict=True)
    ]
    if any(faults):
        return BlockVerdict(list(filter(None, faults)), is_readable=False)

    verdict, run_id = BlockVerdict([]), result.manifest.run_id
    for file in files:
        is_foreign = (pl.col("run_id") != pl.lit(run_id)).any()
        if result.scan(file).select(is_foreign).collect(engine="streaming").item():
            verdict.faults.append(f"{file.path} has rows of another run than {run_id!r}")
        if _holds_other_networks(result, file):
            verdict.faults.append(f"{file.path} has other networks than the manifest says")
    tables = [table for table in (*AMOUNTS, "transfers") if result.has(table)]
    for block in result.blocks(*tables):
        _check_events(block, result, owners, verdict)
    return verdict


def _holds_other_networks(result: Published, file: FileRecord) -> bool:
    """Readers pass over a file by the range of networks that the manifest gives it."""
    if not file.networks or "network_id" not in result.schema(file.table):
        return False
    first, last = pl.lit(file.networks[0]), pl.lit(file.networks[-1])
    is_outside = (~pl.col("network_id").is_between(first, last)).any()
    return bool(result.scan(file).select(is_outside).collect(engine="streaming").item())


def _check_events(
    block: _Block, result: Published, owners: Published, verdict: BlockVerdict
) -> None:
    exact = result.decimals is not None
    compared = [table for table in AMOUNTS if table in block]
    if len(compared) > 1:
        _check_balance(block, compared, exact, verdict)
    sums = {}
    if result.has("source_risk", "outcomes"):
        keys = SUM_KEYS["source_risk"]
        sums["source_risk"] = block["outcomes"].select(
            *keys, "probability", expected_loss("total_loss")
        )
    if result.has("edge_risk", "cancellations", "outcomes"):
        sums["edge_risk"] = edge_risk_of(block)
    knows_parties = result.has("owners") or not result.has_owners
    if result.is_settlement and result.has("ledger", "cancellations") and knows_parties:
        positions = _positions(block, owners)
        sums["net_transfers"] = positions.drop("scenario_id", "source")
        if "transfers" in block:
            verdict.faults += unsettled(positions, block["transfers"], EVENT, exact, "transfers")
    for table, rows in sums.items():
        verdict.sums[table] = rows.group_by(SUM_KEYS[table]).sum().collect(engine="streaming")


def _check_balance(block: _Block, tables: list[str], exact: bool, verdict: BlockVerdict) -> None:
    joined = None
    for table in tables:
        amount = pl.col(AMOUNTS[table])
        sums = (
            block[table]
            .group_by(EVENT)
            .agg(amount.sum().alias(table), amount.min().alias(f"least {table}"))
        )
        own = sums.collect(engine="streaming")
        joined = own if joined is None else joined.join(own, EVENT, "full", coalesce=True)
    assert joined is not None
    # An event that loses nothing has no ledger rows, but it is in the other tables.
    *amounts, total = (pl.col(t).fill_null(0) if t == "ledger" else pl.col(t) for t in tables)
    tests = [differ(amount, total, total, exact).fill_null(True) for amount in amounts]
    wrong = joined.filter(pl.any_horizontal(*tests, *(pl.col(f"least {t}") < 0 for t in tables)))
    verdict.faults += [
        f"the books of {name(row, EVENT)} do not balance, or hold a negative amount: "
        + ", ".join(f"{table} {row[table]}" for table in tables)
        for row in wrong.sort(EVENT).head(SHOWN).iter_rows(named=True)
    ]
    if len(wrong) > SHOWN:
        verdict.faults.append(f"... and {len(wrong) - SHOWN:,} more events in the same files")
    verdict.balanced += len(joined)


def _positions(block: _Block, owners: Published) -> pl.LazyFrame:
    """What each party lost less what she owes, as `amount`; and the two added, as `size`."""
    owed = block["ledger"].select(*EVENT, "agent", amount=-pl.col("liability"))
    lost = block["cancellations"].select(*EVENT, agent="to_agent", amount="loss")
    flows = pl.concat([owed, lost]).with_columns(size=pl.col("amount").abs(), owner="agent")
    if owners.has("owners"):
        flows = flows.drop("owner").join(owners.frame("owners"), ["network_id", "agent"], "left")
    return flows.select(*EVENT, "amount", "size", party="owner")


def unsettled(
    positions: pl.LazyFrame, payments: pl.LazyFrame, keys: list[str], exact: bool, table: str
) -> list[str]:
    """After the payments, each party must have borne her liability."""
    paid = payments.select(*keys, party="payer", amount="amount")
    received = payments.select(*keys, party="payee", amount=-pl.col("amount"))
    flows = pl.concat([positions, paid, received], how="diagonal_relaxed")
    net = flows.group_by(*keys, "party").agg(pl.col("amount", "size").sum())
    is_off = differ(pl.col("amount"), pl.lit(0), pl.col("size").sum().over(keys), exact)
    wrong = net.filter(is_off).sort(*keys, "party").head(SHOWN).collect()
    return [
        f"in {name(row, keys)}, the {table} leave {row['party']!r} off by {row['amount']}"
        for row in wrong.iter_rows(named=True)
    ]
