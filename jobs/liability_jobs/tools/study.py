"""The paper's simulation study (section 5), run through the batch job."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from liability_core.graph.generators import hourglass, tier_of
from liability_jobs.display import Grid, Heading, Section
from liability_jobs.driver.executor import Progress
from liability_jobs.driver.job import launch
from liability_jobs.driver.request import make_job
from liability_jobs.errors import missing_extra
from liability_jobs.results.result import Published
from liability_jobs.spec.settings import Resources
from liability_jobs.storage import atomic
from liability_jobs.storage.location import Location
from liability_jobs.tools.generate import sample_edges, write_table

RULES = ("shapley", "local")
_MEASURES = [f"{measure}, {rule}" for measure in ("mean", "square") for rule in RULES]
# The paper's Table 1: for each layer, its figures in the order of `_MEASURES`.
_TABLE_1 = {
    "0": (0.26, 0.34, 2.43, 6.77),
    "1": (0.38, 0.6, 0.58, 16.47),
    "2": (0.5, 0.99, 0.45, 29.5),
    "3": (0.74, 0.91, 0.69, 19.68),
    "4": (0.5, 0.71, 0.34, 17.44),
    "All": (0.42, 0.63, 1.15, 15.93),
}
# Each kind of degree as it is printed, and the agents' column that holds it.
_DEGREES = {"in-degree": "ins", "out-degree": "outs", "in x out": "product"}
# What the paper says of each further figure.
_CLAIMS = {
    "total loss, local / shapley": "about 1.5",
    "path length, local / shapley": "about 1.1",
    "agents better off under shapley, of 90": "74",
    "agents with a lower mean square, of 90": "90",
    "Gini, shapley": "lower",
    "Gini, local": "higher",
    "correlation with in-degree, shapley": "",
    "correlation with out-degree, shapley": "",
    "correlation with in x out, shapley": "strongest",
    "correlation with in-degree, local": "positive",
    "correlation with out-degree, local": "negative",
    "correlation with in x out, local": "",
}


@dataclass(frozen=True)
class Study:
    """What the study found, to be set beside the paper's figures."""

    draws: int
    # A row per network and non-sink agent; and a row per network, with a column per figure.
    agents: pl.DataFrame
    figures: pl.DataFrame

    def sections(self) -> Iterator[Section]:
        count = len(self.figures)
        yield Heading(f"Table 1: {count:,} network(s) x 30 sources x {self.draws:,} draws")
        yield "The paper's figures are in brackets. Its network is not published, so ours differ."
        claims: dict[str, str] = {}
        rows = []
        for layer, printed in _TABLE_1.items():
            paper = dict(zip(_in_layer(layer), map(str, printed), strict=True))
            rows.append([layer, *(f"{self._mean(name):.2f} ({paper[name]})" for name in paper)])
            if count > 1:
                claims |= paper
        yield Grid(["layer", *(f">{column}" for column in _MEASURES)], rows)
        rows = [
            [name, claim, f"{self._mean(name):.3f}", *self._spread(name)]
            for name, claim in (claims | _CLAIMS).items()
        ]
        spread = [">middle 95%", ">range"] if count > 1 else []
        yield Grid(["figure", ">paper", ">here", *spread], rows)
        yield "Correlations are of an agent's mean liability, within each of layers 1 to 4."

    def _mean(self, name: str) -> float:
        return float(self.figures[name].to_numpy().mean())

    def _spread(self, name: str) -> list[str]:
        if len(self.figures) == 1:
            return []
        least, low, high, most = np.quantile(self.figures[name].to_numpy(), [0, 0.025, 0.975, 1])
        return [f"{low:.3g} to {high:.3g}", f"{least:.3g} to {most:.3g}"]

    def draw_density(self, target: Location) -> None:
        """Draw the paper's Figure 4: kernel density estimates of the agents' mean liabilities."""
        try:
            from matplotlib.figure import Figure
            from scipy.stats import gaussian_kde
        except ImportError as error:
            raise missing_extra("the density figure", "plot") from error
        figure = Figure(figsize=(8, 3.6), layout="constrained")
        axes = figure.subplots()
        # The axis ends a little past all but the largest thousandth of the means.
        right_end = 1.1 * np.quantile(self.agents["mean, local"].to_numpy(), 0.999)
        grid = np.linspace(0, right_end, num=300)
        for rule, style in zip(RULES, ("-", "--"), strict=True):
            density = gaussian_kde(self.agents[f"mean, {rule}"].to_numpy())
            axes.plot(grid, density(grid), style, label=rule)
        axes.set(
            xlabel="An agent's mean liability",
            ylabel="Density",
            yticks=[],
            xlim=(0, grid[-1]),
            ylim=0,
        )
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
        atomic.write(target, image.getvalue())


def run_study(
    out: Location, options: dict[str, Any], resources: Resources, progress: Progress
) -> Study:
    """Run the study on generated networks in `out`, and return its figures.

    `options` are the command's options, and must include `networks`, `draws`, `seed` and
    `overwrite`.
    """
    count = options["networks"]
    seed = options["seed"]
    sampled = sample_edges(hourglass, count, np.random.default_rng(seed))
    table = pa.table({name: column.to_arrow() for name, column in sampled.items()})
    networks = out / f"hourglass-{count}-seed-{seed}.parquet"
    settings = {
        "rules": RULES,
        "tables": ("summary", "comparison"),
        "distribution": "uniform:0,100",
    }
    job = make_job("run", "study", options | settings | {"networks": str(networks)})
    out.make_folder()
    if networks.info() is None:
        write_table(networks, [table])
    with launch(job, resources, progress) as launched:
        result = Published(out / "result", launched.run(out / "result", options["overwrite"]))
    agents = _agents(result, pl.DataFrame(table).cast(pl.String))
    return Study(options["draws"], agents, _figures(agents, result.rows("comparison")))


def _in_layer(layer: str) -> dict[str, str]:
    """Map each figure in one row of Table 1 to the agents' column that it is the mean of."""
    return {f"{column}, layer {layer}": column for column in _MEASURES}


def _agents(result: Published, edges: pl.DataFrame) -> pl.DataFrame:
    keys = ["network_id", "agent"]
    summary = result.rows("summary").rename(
        {"mean_liability": "mean", "mean_square_liability": "square"}
    )
    agents = summary.pivot("rule", index=keys, values=["mean", "square"], separator=", ")
    for end, name, how in (("from_agent", "outs", "inner"), ("to_agent", "ins", "left")):
        agents = agents.join(edges.group_by("network_id", agent=end).len(name), keys, how)  # type: ignore[arg-type]
    layer = pl.col("agent").map_elements(tier_of, pl.Int64)
    return agents.fill_null(0).with_columns(layer=layer, product=pl.col("ins") * pl.col("outs"))


def _figures(agents: pl.DataFrame, comparison: pl.DataFrame) -> pl.DataFrame:
    def of(column: str, rule: str) -> pl.Expr:
        return pl.col(column).filter(pl.col("rule") == rule).first()

    def downstream(column: str) -> pl.Expr:
        return pl.col(f"{column}, within").filter(pl.col("layer") > 0)

    by_agent = {
        "agents with a lower mean square, of 90": (
            pl.col("square, shapley") < pl.col("square, local")
        ).sum()
    }
    for layer in _TABLE_1:
        within = pl.col("layer") >= 0 if layer == "All" else pl.col("layer") == int(layer)
        for name, column in _in_layer(layer).items():
            by_agent[name] = pl.col(column).filter(within).mean()
    by_rule = {"agents better off under shapley, of 90": of("agents_better_off", "shapley")}
    for name, column in (("total loss", "expected_loss"), ("path length", "expected_path_length")):
        by_rule[f"{name}, local / shapley"] = of(column, "local") / of(column, "shapley")
    for rule in RULES:
        by_rule[f"Gini, {rule}"] = of("gini_non_sink", rule)
        for name, column in _DEGREES.items():
            correlation = pl.corr(downstream(f"mean, {rule}"), downstream(column))
            by_agent[f"correlation with {name}, {rule}"] = correlation
    # A layer's size moves both its liabilities and its degrees, so agents are compared within it.
    compared = pl.col(*(f"mean, {rule}" for rule in RULES), *_DEGREES.values()).cast(pl.Float64)
    within_layer = ((compared - compared.mean()) / compared.std()).over("network_id", "layer")
    figures = (
        agents.with_columns(within_layer.fill_nan(0).name.suffix(", within"))
        .group_by("network_id")
        .agg(**by_agent)
    )
    of_rules = comparison.group_by("network_id").agg(**by_rule)
    return figures.join(of_rules, "network_id").sort("network_id")
