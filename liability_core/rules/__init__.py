"""The built-in rules. To add one, add it to `RULES` in the module of its family.

`RULES` is a read-only mapping from each name to its `Rule`.

Examples
--------
>>> RULES["shapley"].axioms
('EI', 'RLD', 'PCP', 'SI')
"""

from collections.abc import Mapping
from types import MappingProxyType

from liability_core.errors import ModelError
from liability_core.rules import contingent, fixed_weight
from liability_core.rules.base import Rule, RuleLike

RULES: Mapping[str, Rule] = MappingProxyType(
    {rule.name: rule for rule in (*fixed_weight.RULES, *contingent.RULES)}
)


def as_rule(rule: RuleLike) -> Rule:
    """Return the `Rule` for a built-in rule's name, for a plain function, or for a `Rule`."""
    if isinstance(rule, Rule):
        return rule
    if callable(rule):
        return Rule(getattr(rule, "__name__", "mine"), rule)
    if rule not in RULES:
        raise ModelError(f"there is no rule {rule!r}; choose from {', '.join(RULES)}")
    return RULES[rule]
