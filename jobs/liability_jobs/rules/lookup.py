"""Look up a rule of any kind: built in, resting on a table, or a user's own."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from liability_core import RULES, Rule
from liability_core.rules import as_rule
from liability_core.rules.base import (
    AXIOMS,
    FastRule,
    RuleLike,
    is_myopic,
    is_pro_rata,
    needs_solver,
    weighting_of,
)
from liability_jobs.errors import InputError
from liability_jobs.model.catalogue import Catalogue
from liability_jobs.model.pack import NetworkPack
from liability_jobs.rules import user_rules
from liability_jobs.rules.table_rules import TABLE_RULES, TableRule
from liability_jobs.spec.inputs import INPUTS
from liability_jobs.spec.settings import RuleSpec, Settings

NAMES = (*RULES, *TABLE_RULES)
_LOCAL = "local"
_OWNER_LOCAL = "owner-local"
# Users' rules could have these names before ours did, and so still can.
_LATER_NAMES = ("owner-local", "pro-rata")


@dataclass(frozen=True)
class Traits:
    """What is known of a rule before any table is read."""

    description: str
    axioms: tuple[str, ...]
    has_fixed_weights: bool
    is_myopic: bool = False
    needs_solver: bool = False
    # Whether it books many events at once, and not each by a call in Python.
    is_fast: bool = True
    is_pro_rata: bool = False

    @property
    def takes_any_cascade(self) -> bool:
        """Return whether its bills follow from the cancelled contracts alone, in any shape."""
        return self.has_fixed_weights or self.is_myopic

    @property
    def serves_cycles(self) -> bool:
        return self.takes_any_cascade or self.is_pro_rata


def specify(rule: RuleLike) -> RuleSpec:
    """Check a name, `FILE.py:NAME`, `module:NAME`, `Rule` or function, and make it fit to send."""
    if not isinstance(rule, str):
        if not isinstance(rule, Rule) and not callable(rule):
            raise InputError(f"{rule!r:.60} is not a rule; give a name, a Rule or a function")
        given = as_rule(rule)
        if RULES.get(given.name) is given:
            return RuleSpec(given.name)
        spec = user_rules.specify_object(given)
    elif rule in NAMES:
        return RuleSpec(rule)
    elif ":" in rule:
        spec = user_rules.specify_reference(rule)
    else:
        close = difflib.get_close_matches(rule, NAMES, 1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise InputError(f"there is no rule {rule!r}; {hint}`liability rules` lists them")
    is_taken = spec.name in RULES and spec.name not in _LATER_NAMES
    if is_taken or not spec.name.strip() or not spec.name.isprintable():
        raise InputError(f"your rule cannot be called {spec.name!r}; give it a name of its own")
    return spec


def check_tables(specs: Sequence[RuleSpec], inputs: Collection[str]) -> None:
    """Raise if a rule lacks its table, or if a table would be ignored as no rule uses it."""
    for rule in TABLE_RULES.values():
        is_played = RuleSpec(rule.name) in specs
        table = INPUTS[rule.table]
        is_lacking = is_played and rule.for_tables(inputs).table not in inputs
        is_ignored = not is_played and table.feeds_rule and table.name in inputs
        if is_lacking and not table.feeds_rule:
            raise InputError(
                f"--rule {rule.name} has the terms of an agreement; make one with `liability "
                f"propose --rule {rule.name}`, and give it to `run` or `settle` as --agreement"
            )
        if is_lacking or is_ignored:
            raise InputError(f"--rule {rule.name} and {table.flag} PATH go together")


def table_rule(spec: RuleSpec, tables: Collection[str] = ()) -> TableRule | None:
    """Return the declaration of a rule that rests on a table, or `None` for any other rule.

    A user's own rule may have the name of such a rule. It is told apart by having code.
    """
    declared = TABLE_RULES.get(spec.name) if spec.sha256 is None else None
    return declared and declared.for_tables(tables)


def traits(spec: RuleSpec) -> Traits:
    if declared := table_rule(spec):
        return Traits(declared.description, tuple(AXIOMS), has_fixed_weights=True)
    rule = _without_table(spec)
    return Traits(
        rule.description,
        rule.axioms,
        has_fixed_weights=weighting_of(rule) is not None,
        is_myopic=is_myopic(rule),
        needs_solver=needs_solver(rule),
        is_fast=isinstance(rule, FastRule),
        is_pro_rata=is_pro_rata(rule),
    )


def rule_on(spec: RuleSpec, catalogue: Catalogue, pack: NetworkPack) -> Rule:
    """Return the rule that `spec` stands for, ready to be played on this pack."""
    declared = table_rule(spec, catalogue.side_tables)
    return declared.on(catalogue, pack) if declared else _without_table(spec)


def _without_table(spec: RuleSpec) -> Rule:
    return RULES[spec.name] if spec.sha256 is None else user_rules.load(spec)


def baseline_for(has_owners: bool) -> str:
    """Return the rule that stands for having no agreement, where there are owners or are none.

    Under it, each party pays for the contracts that it cancels.
    """
    return _OWNER_LOCAL if has_owners else _LOCAL


def baseline_of(settings: Settings) -> str:
    """Return the rule that a job's savings are measured against, whether or not it plays it.

    That is `owner-local` only if the job plays it. With owners, a job may still ask for `local`.
    """
    is_played = _OWNER_LOCAL in settings.rules and _OWNER_LOCAL not in settings.python_rules
    return baseline_for(has_owners=is_played)


def is_baseline(rule: str) -> bool:
    return rule in (_LOCAL, _OWNER_LOCAL)
