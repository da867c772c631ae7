"""The built-in rules. To add one, add it to `RULES` in the module of its family."""

from collections.abc import Mapping
from types import MappingProxyType

from liability_core.errors import ModelError
from liability_core.rules import contingent, fixed_weight
from liability_core.rules.base import Rule

RULES: Mapping[str, Rule] = MappingProxyType(
    {rule.name: rule for rule in (*fixed_weight.RULES, *contingent.RULES)}
)


def as_rule(rule: str | Rule) -> Rule:
    """A rule given by its name or as itself."""
    if isinstance(rule, Rule):
        return rule
    if callable(rule):
        raise ModelError("give a function a name first, as in Rule('mine', function)")
    if rule not in RULES:
        raise ModelError(f"there is no rule {rule!r}; choose from {', '.join(RULES)}")
    return RULES[rule]
