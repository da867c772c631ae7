"""The two sizes of a benchmark: the full one measures, and the tiny one shows that it still works.

A tiny benchmark runs both of its sides and checks that they agree, as the full one does. But it has
one round and no warm-up, so its figures mean nothing, and no target is judged.
"""

from contextlib import contextmanager

_is_tiny = False


@contextmanager
def at_size(*, tiny):
    """Run the benchmarks within the block at their tiny size, or else at their full size."""
    global _is_tiny
    before = _is_tiny
    _is_tiny = tiny
    try:
        yield
    finally:
        _is_tiny = before


def is_tiny():
    return _is_tiny


def size(full, *, tiny):
    """Return whichever of the two values belongs to the size that is being run."""
    return tiny if _is_tiny else full
