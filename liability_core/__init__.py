"""Liability rules for cascading cancellations: networks, weights, equilibria and axioms.

The names in `__all__` are the public API. The submodules are internal.
"""

from liability_core.api.equilibrium import Equilibria, equilibria, liabilities
from liability_core.api.reports import ReportedPlay, play_reports
from liability_core.auditing.search import Audit, audit
from liability_core.auditing.trial import Case, Counterexample
from liability_core.errors import ModelError
from liability_core.games.cancellation import cancellation_game, multi_edge_game, partial_game
from liability_core.games.cooperative import path_by_path_weights, path_counting_game, shapley_value
from liability_core.games.solver import Game, Solution, solve
from liability_core.graph.network import Network
from liability_core.rules import RULES
from liability_core.rules.base import Cascade, Rule
from liability_core.rules.fixed_weight import fixed_weight_rule
from liability_core.weights.exact import exact_shapley_weights
from liability_core.weights.shapley import shapley_weights

__all__ = [
    "RULES",
    "Audit",
    "Cascade",
    "Case",
    "Counterexample",
    "Equilibria",
    "Game",
    "ModelError",
    "Network",
    "ReportedPlay",
    "Rule",
    "Solution",
    "audit",
    "cancellation_game",
    "equilibria",
    "exact_shapley_weights",
    "fixed_weight_rule",
    "liabilities",
    "multi_edge_game",
    "partial_game",
    "path_by_path_weights",
    "path_counting_game",
    "play_reports",
    "shapley_value",
    "shapley_weights",
    "solve",
]
