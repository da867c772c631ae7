"""Rules by name, and rules that users write in Python."""

import difflib
import hashlib
import importlib
import sys
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType

import cloudpickle

from liability_core import RULES, Rule
from liability_jobs.errors import InputError
from liability_jobs.spec.settings import RuleSpec


def specify(rule: str | Rule) -> RuleSpec:
    """Check a name, `FILE.py:NAME`, `module:NAME` or a `Rule`, and make it fit to send."""
    if callable(rule):
        rule = Rule(getattr(rule, "__name__", "mine"), rule)
    if isinstance(rule, Rule):
        if RULES.get(rule.name) is rule:
            return RuleSpec(rule.name)
        code = cloudpickle.dumps(rule)
        # A rule object may be called "custom"; only the bare name stands for the weights table.
        spec = RuleSpec(rule.name, None, hashlib.sha256(code).hexdigest(), code)
    elif rule in RULES or rule == "custom":
        return RuleSpec(rule)
    elif ":" in rule:
        where, _, attribute = rule.rpartition(":")
        is_file = where.endswith(".py")
        try:
            path = Path(where if is_file else str(importlib.import_module(where).__file__))
            code = path.read_bytes()
        except Exception as error:
            raise InputError(f"--rule {rule}: cannot load {where}: {error}") from error
        spec = RuleSpec(
            attribute, rule, hashlib.sha256(code).hexdigest(), code if is_file else None
        )
        spec = replace(spec, name=load(spec).name)
    else:
        close = difflib.get_close_matches(rule, [*RULES, "custom"], 1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise InputError(f"there is no rule {rule!r}; {hint}`liability rules` lists them")
    if spec.name in RULES or not spec.name.strip() or not spec.name.isprintable():
        raise InputError(f"your rule cannot be called {spec.name!r}; give it a name of its own")
    return spec


def is_weights_table(spec: RuleSpec) -> bool:
    return spec == RuleSpec("custom")


@lru_cache(maxsize=32)
def load(spec: RuleSpec) -> Rule:
    """The rule itself. For `custom` that is a stand-in with the right axioms, but equal weights."""
    if spec.sha256 is None:
        return (
            replace(RULES["equal"], name="custom") if is_weights_table(spec) else RULES[spec.name]
        )
    if spec.reference is None:
        rule: Rule = cloudpickle.loads(spec.code)
        return rule
    where, _, attribute = spec.reference.rpartition(":")
    try:
        found = getattr(_module(where, spec), attribute)
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise InputError(f"--rule {spec.reference}: cannot load it: {problem}") from error
    if not isinstance(found, Rule) and not callable(found):
        raise InputError(f"--rule {spec.reference}: it must be a function or a liability_core.Rule")
    return found if isinstance(found, Rule) else Rule(attribute, found)


def _module(where: str, spec: RuleSpec) -> ModuleType:
    if spec.code is None:
        module = importlib.import_module(where)
        if hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest() != spec.sha256:
            raise ImportError(
                f"this copy of {where} differs from the one that the run started with"
            )
        return module
    module = sys.modules[f"_rule_{spec.sha256}"] = ModuleType(f"_rule_{spec.sha256}")
    module.__file__ = where
    exec(compile(spec.code, where, "exec"), module.__dict__)
    return module
