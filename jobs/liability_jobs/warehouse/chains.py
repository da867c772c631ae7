"""Chains of settlements in a warehouse, which must never book a claim or a fee twice."""

from collections.abc import Sequence
from dataclasses import dataclass

from liability_jobs.errors import InputError
from liability_jobs.results.result import Published

# The table `runs` gains these when it first gets a settlement under an agreement, and not before,
# as release 1.0 fills that table by position.
CHAIN_COLUMNS = ("currency", "agreement", "follows")


@dataclass(frozen=True)
class Link:
    """A row of `runs` for a settlement that follows another, whose identity is `follows`."""

    run_id: str
    agreement: str
    follows: str


def chain_values(result: Published) -> dict[str, str | None]:
    """Return the result's values of the `CHAIN_COLUMNS`, or nothing if it has none."""
    agreement = result.agreement
    if not result.is_settlement or agreement is None:
        return {}
    since = result.manifest.settings.since
    values = agreement.currency, agreement.reference, since.identity if since else None
    return dict(zip(CHAIN_COLUMNS, values, strict=True))


def tables_beside(result: Published) -> list[str]:
    """Return the tables that the queries on a chain need, though its first link lacks them."""
    return ["reversals"] if chain_values(result) else []


def refuse_half_a_change(result: Published) -> None:
    """Raise if the result books events anew, but lacks the rows that take their old bills back."""
    register = result.manifest.register
    has_events = result.has("ledger") or result.has("cancellations")
    if register and register.reversed and has_events and not result.has("reversals"):
        raise InputError(
            f"{result.root.short} lacks the table reversals, so its changed events would be booked "
            "twice; settle it again without leaving that out of --tables"
        )


def refuse_forks(result: Published, replaced: str | None, links: Sequence[Link]) -> None:
    """Raise if the result does not fit the warehouse's chains.

    `replaced` is the identity of the run that it would correct, if there is one.
    """
    manifest = result.manifest
    if replaced == manifest.identity:
        return
    others = [link for link in links if link.run_id != manifest.run_id]
    for link in others:
        if link.follows == replaced:
            raise InputError(
                f"the run {manifest.run_id!r} cannot be replaced, as {link.run_id!r} follows it; "
                "correct the register instead, and settle it with --since the last run"
            )
    own = chain_values(result)
    if not own:
        return
    if own["follows"] is not None:
        if own["follows"] == replaced:
            raise InputError(
                f"this settlement follows the warehouse's run {manifest.run_id!r}, so it cannot "
                "replace it; settle it again with a --run-id of its own"
            )
        for link in others:
            if link.follows == own["follows"]:
                raise InputError(
                    f"the warehouse's run {link.run_id!r} follows the same settlement as this one, "
                    "so their changes would be booked twice; settle again with --since the last run"
                )
        return
    is_followed = any(link.follows == manifest.identity for link in links)
    # A correction to a settlement that stood alone books nothing more than was there.
    is_new = replaced is None or len(others) < len(links)
    chain = [link.run_id for link in links if link.agreement == own["agreement"]]
    if chain and is_new and not is_followed:
        raise InputError(
            f"the warehouse has a chain of settlements under this agreement, with {max(chain)!r} "
            "in it. This one follows none, so it would book their claims again; settle with "
            "--since the last run. If it is that chain's first, load the second before it"
        )
