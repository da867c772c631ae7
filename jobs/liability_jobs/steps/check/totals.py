"""Rows of the networks table that add up other rows, as those of a pivot table do.

They are found by their sums, so that the language of their labels does not matter. Each has an end
that is no real agent: "Mine Total" or "(blank)", which the table uses in no other way.
"""

import numpy as np
import pyarrow.compute as pc

from liability_core.arrays import Array, Flags, Floats, Integers
from liability_jobs.model.coded import Coded
from liability_jobs.model.findings import Findings
from liability_jobs.model.graphs import Graphs
from liability_jobs.spec.reading import Assumption
from liability_jobs.steps.read.rows import InputRows
from liability_jobs.steps.read.values.spellings import (
    like_nulls,
    like_totals,
    matching,
    mention_totals,
)

# The shown totals may be rounded.
_TOLERANCE = 1e-3
# A sum and two terms.
_FEWEST_EDGES_WITH_SUM = 3
# A label of a subtotal is its group's id with a word or two before or after it.
_ADDED_WORDS = (r"\s+\S+$", r"^\S+\s+", r"\s+\S+\s+\S+$", r"^\S+\s+\S+\s+")


def check_totals(graphs: Graphs, rows: InputRows, row_of_edge: Array, findings: Findings) -> None:
    """Refuse the rows that are surely totals of others, and warn of those that may be."""
    losses = np.maximum(graphs.baseline, 0).astype(np.float64)
    is_named = np.isin(graphs.agent_label, mention_totals(graphs.vocabulary))
    is_placeholder = np.isin(graphs.agent_label, like_nulls(graphs.vocabulary))
    is_in_brackets = np.isin(graphs.agent_label, matching(graphs.vocabulary, r"^\(\pL+\)$"))
    is_suspect = is_named | is_placeholder | is_in_brackets
    suspects = []
    certain = []
    for groups, others in ((graphs.tails, graphs.heads), (graphs.heads, graphs.tails)):
        for edges, is_certain in (
            _labelled_by_group(graphs, losses, groups, others, is_suspect),
            _within_group(graphs, losses, groups, others),
        ):
            suspects.append(edges)
            certain.append(edges[is_certain])
    grand = _grand_totals(graphs, losses, is_suspect, np.concatenate(suspects))
    refused = np.unique(np.concatenate([*certain, grand]))
    if rows.reading.assumes(Assumption.LITERAL_IDS):
        # Nothing is refused, so the grand totals too are only warned of.
        suspects.append(grand)
        refused = refused[:0]

    rows.report(
        findings,
        "totals",
        np.sort(row_of_edge[refused]),
        lambda row: (
            f"{rows.edge(row)} is the sum of other rows, as in a pivot table, and would be billed "
            f"as a contract; remove the row. If it is one, pass {Assumption.LITERAL_IDS.flag}"
        ),
    )
    findings.warn(
        "rows that may be totals of others, and are kept",
        np.sort(row_of_edge[np.setdiff1d(np.concatenate(suspects), refused)]),
        lambda row: f"{rows.edge(row)} at {rows.where(row)}",
    )


def _are_equal(losses: Floats, sums: Array) -> Flags:
    return (losses > 0) & (np.abs(losses - sums) <= _TOLERANCE * losses)


def _degrees(graphs: Graphs, ends: Array) -> Integers:
    return np.bincount(ends, minlength=len(graphs.agent_label))


def _labelled_by_group(
    graphs: Graphs, losses: Floats, groups: Array, others: Array, is_suspect: Flags
) -> tuple[Array, Flags]:
    """Return the edges like "Mine Total" -> "(blank)", and flag those that cannot be chance.

    `groups` has the end of each edge by which the rows are grouped, and `others` its other end.
    """
    group_sizes = _degrees(graphs, groups)
    is_lone = (group_sizes == 1) & (_degrees(graphs, others) == 0)
    has_words = np.isin(graphs.agent_label, matching(graphs.vocabulary, r"\s"))
    # The other end of a total has no edges except those that it shares with such labels.
    has_real_edge = (group_sizes > 0) | (_degrees(graphs, others[~is_lone[groups]]) > 0)
    edges = np.flatnonzero((is_lone & has_words)[groups] & ~has_real_edge[others])

    labels = graphs.agents(groups[edges]).compact()
    sums = np.bincount(groups, losses)
    terms = np.zeros(len(edges), np.int64)
    for words in _ADDED_WORDS:
        shortened = Coded(labels.codes, pc.replace_substring_regex(labels.labels, words, ""))
        group = graphs.find_agents(graphs.edge_network[edges], shortened)
        names_another_group = (group >= 0) & (group != groups[edges]) & (group_sizes[group] > 0)
        fitting = np.flatnonzero(names_another_group)
        fitting = fitting[_are_equal(losses[edges[fitting]], sums[group[fitting]])]
        terms[fitting] = group_sizes[group[fitting]]
    edges = edges[terms > 0]
    terms = terms[terms > 0]
    # Without a telling word, one sum may be chance: "Mine 2" may lose what "Mine" does in all.
    is_repeated = _degrees(graphs, others[edges])[others[edges]] > 1
    is_certain = ((terms > 1) & is_repeated) | is_suspect[groups[edges]] | is_suspect[others[edges]]
    return edges, np.isin(others[edges], others[edges[is_certain]])


def _within_group(
    graphs: Graphs, losses: Floats, groups: Array, others: Array
) -> tuple[Array, Flags]:
    """Return the edges like "Mine" -> "Total", and flag those that cannot be chance.

    Every edge of such a label loses as much as the rest of its group together.
    """
    sizes = _degrees(graphs, groups)
    is_sum = _are_equal(losses, np.bincount(groups, losses)[groups] - losses)
    is_label = (sizes == 0) & (_degrees(graphs, others[~is_sum]) == 0)
    # Count, for each label, its different sums of two or more terms.
    has_terms = sizes[groups] >= _FEWEST_EDGES_WITH_SUM
    long = np.flatnonzero(is_sum & has_terms & is_label[others])
    label_of_sum, _ = np.unique([others[long], losses[long]], axis=1)
    long_sums = _degrees(graphs, label_of_sum.astype(int))
    is_the_word = np.isin(graphs.agent_label, like_totals(graphs.vocabulary))
    is_the_word |= np.isin(graphs.agent_label, like_nulls(graphs.vocabulary))
    may_be_total = is_label & (is_the_word | (long_sums > 1))
    edges = np.flatnonzero(may_be_total[others])
    is_certain = (is_the_word & (long_sums > 0)) | (long_sums > 2)
    return edges, is_certain[others[edges]]


def _grand_totals(graphs: Graphs, losses: Floats, is_suspect: Flags, subtotals: Array) -> Array:
    """Return the edges like "Grand Total" -> "(blank)", which add up the rest of their network."""
    plain = losses.copy()
    plain[subtotals] = 0
    rest = np.bincount(graphs.edge_network, plain)[graphs.edge_network] - plain
    has_terms = np.diff(graphs.edge_starts)[graphs.edge_network] >= _FEWEST_EDGES_WITH_SUM
    is_labelled = is_suspect[graphs.tails] & is_suspect[graphs.heads]
    return np.flatnonzero(_are_equal(plain, rest) & has_terms & is_labelled)
