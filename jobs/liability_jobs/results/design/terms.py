"""Work out the terms from a result's weights and means."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from liability_core.money.amounts import BALANCE
from liability_core.rules.design import Stakes, fit_factors, fit_fees
from liability_jobs.display import percent
from liability_jobs.errors import InputError
from liability_jobs.results.figures import Figures

PARTY = ["network_id", "party"]
COLUMNS = [*PARTY, "factor", "fee", "mean_local", "mean_shapley", "mean_designed"]
# The share of a network's saving that each party is promised by default.
_DEFAULT_PROMISE = 1 / 4


@dataclass(frozen=True)
class Terms:
    """`parties` has COLUMNS, her promised `gain`, and the most that a bill of hers is `scaled`."""

    parties: pl.DataFrame
    # Each network's loss under `local`, its `efficient` loss, and the `saving` as a share.
    networks: pl.DataFrame


def find_terms(figures: Figures, min_gain: float | None) -> Terms:
    _require(figures)
    networks = _networks(figures, min_gain)
    means = figures.firms.rename({"firm": "party"}).pivot("rule", index=PARTY, values="bears")
    parties = means.select(*PARTY, mean_local="local", mean_shapley="shapley").sort(PARTY)
    parties = parties.join(
        networks.select("network_id", "gain"), "network_id", maintain_order="left"
    )

    stakes = _stakes(figures, parties)
    targets = (parties["mean_local"] * (1 - parties["gain"])).to_numpy()
    network = parties["network_id"].rle_id().to_numpy()
    factors = fit_factors(stakes, targets, network)
    designed, scaled = stakes.means(factors), np.zeros(len(parties))
    np.maximum.at(scaled, stakes.party, stakes.scales(factors))
    fees = fit_fees(designed, targets, network)
    found = {"factor": factors, "fee": fees + 0.0, "mean_designed": designed, "scaled": scaled}
    return Terms(parties.hstack(pl.DataFrame(found)), networks)


def _require(figures: Figures) -> None:
    result = figures.result
    if result.is_settlement or not {"shapley", "local"} <= set(result.rules):
        raise InputError(
            f"design weighs shapley against local, and {result.root.short} lacks them; make a "
            "result with `liability run --rule shapley --rule local`"
        )
    figures.require("design")
    result.require("design", "weights", "outcomes" if result.has("outcomes") else "source_risk")
    if result.manifest.settings.return_periods and not figures.is_yearly:
        result.require("design after --annual", "annual")
    if not result.manifest.totals.events:
        raise InputError(f"{result.root.short} has no events, so there is nothing to agree on")


def _networks(figures: Figures, min_gain: float | None) -> pl.DataFrame:
    losses = figures.networks.pivot("rule", index="network_id", values="loss")
    saving = (1 - pl.col("shapley") / pl.col("local")).fill_nan(0).clip(0, 1)
    networks = losses.select("network_id", "local", efficient="shapley", saving=saving)
    if min_gain is None:
        return networks.with_columns(gain=pl.col("saving") * _DEFAULT_PROMISE)
    if not 0 <= min_gain <= 1:
        raise InputError(f"--min-gain {min_gain}: give a share from 0 to 1, such as 0.05 for 5%")
    short = networks.filter(pl.col("saving") + BALANCE < min_gain, pl.col("local") > 0).sort(
        "saving"
    )
    if len(short):
        name, most = short["network_id"][0], np.floor(short["saving"][0] * 1e4) / 1e4
        raise InputError(
            f"--min-gain {min_gain:g} is above the saving of network {name!r}, which is "
            f"{percent(short['saving'][0])}, and the parties cannot all gain more than the whole "
            f"does; give at most {most:g}, or leave the flag out"
        )
    return networks.with_columns(gain=pl.col("saving").clip(upper_bound=min_gain))


def _stakes(figures: Figures, parties: pl.DataFrame) -> Stakes:
    assert figures.sources is not None, "`_require` has seen to it"
    keys = ["network_id", "source"]
    sources = figures.sources.filter(rule="shapley").sort(keys).with_row_index("source_number")
    weights = figures.with_firm(figures.result.rows("weights", rule="shapley")).rename(
        {"firm": "party"}
    )
    rows = (
        weights.join(sources, keys)
        .join(parties.with_row_index("party_number"), PARTY)
        .sort("source_number", "party_number", "agent")
    )
    columns = (rows[name].to_numpy() for name in ("source_number", "party_number", "weight"))
    source, party, weight = columns
    return Stakes(
        source.astype(np.intp),
        party.astype(np.intp),
        weight,
        sources["loss"].to_numpy(),
        len(parties),
    )
