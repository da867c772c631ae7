"""Rules that users write in Python, in a form that can be sent to a worker."""

import hashlib
import importlib
import sys
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from types import ModuleType

import cloudpickle

from liability_core import Rule
from liability_jobs.errors import InputError
from liability_jobs.spec.settings import RuleSpec


def specify_object(rule: Rule) -> RuleSpec:
    try:
        code = cloudpickle.dumps(rule)
    except Exception as error:
        raise InputError(
            f"the rule {rule.name!r} cannot be sent to the workers ({error}); "
            "let it hold only plain data, or give it as FILE.py:NAME"
        ) from error
    return RuleSpec(rule.name, None, hashlib.sha256(code).hexdigest(), code)


def specify_reference(reference: str) -> RuleSpec:
    """Load the rule at `FILE.py:NAME` or `module:NAME`, and return it in a form fit to send."""
    where, _, attribute = reference.rpartition(":")
    is_file = where.endswith(".py")
    try:
        path = Path(where if is_file else str(importlib.import_module(where).__file__))
        code = path.read_bytes()
    except Exception as error:
        raise InputError(f"--rule {reference}: cannot load {where}: {error}") from error
    spec = RuleSpec(
        attribute, reference, hashlib.sha256(code).hexdigest(), code if is_file else None
    )
    return replace(spec, name=load(spec).name)


@lru_cache(maxsize=32)
def load(spec: RuleSpec) -> Rule:
    if spec.reference is None:
        rule: Rule = cloudpickle.loads(spec.code)
        return rule
    where, _, attribute = spec.reference.rpartition(":")
    try:
        loaded = getattr(_module(where, spec), attribute)
    except Exception as error:
        problem = f"{type(error).__name__}: {error}"
        raise InputError(f"--rule {spec.reference}: cannot load it: {problem}") from error
    if not isinstance(loaded, Rule) and not callable(loaded):
        raise InputError(f"--rule {spec.reference}: it must be a function or a liability_core.Rule")
    return loaded if isinstance(loaded, Rule) else Rule(attribute, loaded)


def _module(where: str, spec: RuleSpec) -> ModuleType:
    """Return the module that holds a rule: run from the code that was sent, or else imported."""
    if spec.code is None:
        module = importlib.import_module(where)
        if hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest() != spec.sha256:
            raise ImportError(
                f"this copy of {where} differs from the one that the run started with"
            )
        return module
    module = ModuleType(f"_rule_{spec.sha256}")
    sys.modules[module.__name__] = module
    module.__file__ = where
    exec(compile(spec.code, where, "exec"), module.__dict__)
    return module
