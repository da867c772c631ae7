"""Arguments from Python get the checks that click gives to flags."""

import os
from collections.abc import Callable, Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, get_args, get_type_hints

from liability_jobs.errors import InputError
from liability_jobs.spec.agreement import parse_years
from liability_jobs.spec.settings import PLAIN_SETTINGS, Settings


def _whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise _refusal(name, value, "a whole number, of the type int")
    return int(value)


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise _refusal(name, value, "a number")
    return float(value)


def _years(name: str, value: Any) -> float:
    """Return a number of years, which may also be given as a text such as "1/12"."""
    if not isinstance(value, str) or "/" not in value:
        return _number(name, value)
    try:
        return parse_years(value)
    except ValueError:
        raise _refusal(name, value, 'a number, or a fraction such as "1/12"') from None


def _switch(name: str, value: Any) -> bool:
    """Return a value as a bool. Text is refused, because "false" would count as true."""
    if isinstance(value, Iterable) or value not in (True, False):
        raise _refusal(name, value, "True or False")
    return bool(value)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise _refusal(name, value, "text")
    # This gives a plain `str` even for a member of an enumeration, or for NumPy's text.
    return str.__str__(value)


def _path(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise _refusal(name, value, "a path or a URL")
    return _text(name, os.fspath(value))


def _several(_: str, value: Any) -> list[Any]:
    """Return a value as a list. A single rule, name or number stands for a list of one."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _texts(name: str, value: Any) -> list[str]:
    return [_text(name, item) for item in _several(name, value)]


def _names(name: str, value: Any) -> list[str]:
    """Return a list of names, which may be given as a list or as "a,b"."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return _texts(name, value)


def _mapping(name: str, value: Any) -> dict[str, str]:
    try:
        pairs = dict(value).items()
    except (TypeError, ValueError):
        raise _refusal(name, value, 'a dict, as in {"from_agent": "Vendor"}') from None
    return {_text(name, ours): _text(name, theirs) for ours, theirs in pairs}


def _refusal(name: str, value: Any, wanted: str) -> InputError:
    return InputError(f"{name} has the value {value!r:.60}; give {wanted}")


_Check = Callable[[str, Any], Any]


def _check_of_setting(name: str) -> _Check:
    """Return the check for a plain setting, from the type of its field in `Settings`."""
    declared = get_type_hints(Settings)[name]
    kind = (get_args(declared) or [declared])[0]  # Of `int | None`, this is `int`.
    checks: dict[type, _Check] = {bool: _switch, int: _whole_number, float: _number, str: _text}
    return next(check for known, check in checks.items() if issubclass(kind, known))


_CHECKS: dict[str, _Check] = {
    **{name: _check_of_setting(name) for name in PLAIN_SETTINGS},
    **dict.fromkeys(("draws", "seed"), _whole_number),
    **dict.fromkeys(("annual", "strict", "overwrite", "progress", "nightly"), _switch),
    **dict.fromkeys(("distribution", "run_id", "currency"), _text),
    **dict.fromkeys(("decimal_mark", "encoding", "rule", "agent", "network"), _text),
    **dict.fromkeys(("out", "scratch", "path", "inputs", "agreement", "since"), _path),
    **dict.fromkeys(("rules", "return_periods", "spreads"), _several),
    **dict.fromkeys(("ignore_columns", "ignore_tables", "assume", "after"), _texts),
    "tables": _names,
    "columns": _mapping,
    **dict.fromkeys(("min_gain", "error"), _number),
    "years": _years,
}


def checked(name: str, value: Any) -> Any:
    """Return an argument as a plain value of its type, or raise if it has another type.

    `None`, a table and a client are returned as they are.
    """
    if value is None or name not in _CHECKS:
        return value
    return _CHECKS[name](name, value)
