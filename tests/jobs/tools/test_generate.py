"""`liability generate` makes networks of the shape that is asked for."""

import polars as pl

from liability_core import Network


def test_generated_networks_have_their_shapes(cli):
    def network(shape, *flags):
        cli("generate", shape, *flags, f"--out={shape}")
        edges = pl.read_parquet(f"{shape}/networks.parquet")
        found = Network.from_edges(edges.select("from_agent", "to_agent").rows())
        return len(found.agents), len(found.sources), len(found.sinks)

    assert network("hourglass") == (110, 30, 20)
    assert network("grid", "--layers=5") == (12, 1, 1)
    assert network("tiered", "--tiers=3,40,2", "--link=0", "--scenarios=4") == (45, 3, 2)
    assert len(pl.read_parquet("tiered/scenarios.parquet")) == 4 * len(
        pl.read_parquet("tiered/networks.parquet")
    )
    assert "add --overwrite" in cli("generate", "grid", "--out=grid", code=2)
    assert "past the limits" in cli("generate", "tiered", "--tiers=9000,9000", "--out=x", code=2)
