"""Call a rule on one cascade, and check what it charges."""

import math
from collections.abc import Mapping
from numbers import Real

from liability_core.errors import ModelError
from liability_core.money.amounts import BALANCE, Number
from liability_core.rules.base import Cascade, FastRule, Rule

# An error names at most this many of a path's agents.
_AGENTS_SHOWN = 20


def evaluate(rule: Rule, cascade: Cascade) -> Mapping[str, Number]:
    """Call a rule. Raise `ModelError` if it fails or gives anything but numbers for agents."""
    try:
        owed = rule.share(cascade)
    except ModelError:
        raise
    except Exception as error:
        raise _fault(rule, cascade, f"raised {type(error).__name__}: {error}") from error
    if not isinstance(owed, Mapping):
        raise _fault(rule, cascade, f"returned {type(owed).__name__}, not a dict of amounts")
    if not isinstance(rule, FastRule):
        for agent, amount in owed.items():
            if agent not in cascade.network._numbers:
                raise _fault(rule, cascade, f"charges {agent!r}, whom the shock cannot reach")
            if not isinstance(amount, Real) or not math.isfinite(amount):
                raise _fault(rule, cascade, f"charges {agent!r} {amount!r}, not a finite number")
    return owed


def assess(rule: Rule, cascade: Cascade) -> Mapping[str, Number]:
    """Call a rule as `evaluate` does. Also raise unless its bills are 0 or more and balance."""
    owed = evaluate(rule, cascade)
    for agent, amount in owed.items():
        if amount < 0:
            raise _fault(rule, cascade, f"charges {agent!r} the negative amount {float(amount)}")
    if not balances(owed, cascade.total):
        charged = float(sum(owed.values()))
        total = float(cascade.total)
        raise _fault(rule, cascade, f"charges {charged} in all for a loss of {total}")
    return owed


def balances(owed: Mapping[str, Number], total: Number) -> bool:
    """Return whether the amounts sum to `total`: exactly, or for floats within half `BALANCE`."""
    gap = abs(sum(owed.values()) - total)
    return bool(gap <= (BALANCE / 2 * total if isinstance(gap, float) else 0))


def _fault(rule: Rule, cascade: Cascade, what: str) -> ModelError:
    path = " -> ".join(map(repr, cascade.path[:_AGENTS_SHOWN]))
    return ModelError(f"on the path {path}, rule {rule.name!r} {what}; correct the rule")
