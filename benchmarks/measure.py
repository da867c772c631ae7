"""Timing, and the line that each benchmark prints."""

import os
import shutil
import time

import numpy as np

from benchmarks.sizes import is_tiny, size


def seconds(work):
    """Do `work`, and return how long it took."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def each_round(rounds):
    """Return the numbers of the rounds to run. A tiny benchmark has only one."""
    return range(size(rounds, tiny=1))


def warm_up(work):
    """Do `work` once without timing it, unless the benchmark is tiny."""
    if not is_tiny():
        work()


def flush_disks():
    """Finish earlier writes, so that they do not slow what is timed next."""
    if not is_tiny():
        os.sync()


def race(*works, rounds):
    """Return an array for each of `works`, with its seconds in every round.

    They take turns, so that a busy spell on the machine hits them all.
    """
    times = [[seconds(work) for work in works] for _ in each_round(rounds)]
    return list(np.transpose(times))


def median_and_range(times):
    if np.size(times) == 1:
        return f"{np.median(times):.4g} s (one round)"
    return f"{np.median(times):.4g} s ({np.min(times):.3g} to {np.max(times):.3g})"


def millions(count, places=0):
    """Return a count as text: in millions, or in full if the benchmark is tiny."""
    return size(f"{count / 1e6:.{places}f}M", tiny=f"{count:,}")


def judged(target, is_met):
    """Return the end of a line that says whether a target is met. A tiny benchmark has none."""
    if is_tiny():
        return ""
    return f" (target {target:,}) {'met' if is_met else 'MISSED'}"


def report(name, our_times, their_times, *, at_least=None, at_most=None):
    """Print a line that compares the medians of two sides' rounds.

    `at_least` is a target for the speed-up, and `at_most` one for our time ÷ theirs.
    """
    ours = np.median(our_times)
    theirs = np.median(their_times)
    if at_least:
        comparison = f"{theirs / ours:>8.2f}x as fast{judged(at_least, theirs / ours >= at_least)}"
    elif at_most:
        comparison = f"{ours / theirs:>8.2f}x the time{judged(at_most, ours / theirs <= at_most)}"
    elif ours < theirs:
        comparison = f"{theirs / ours:>8.2f}x as fast"
    else:
        comparison = f"{ours / theirs:>8.2f}x the time"
    sides = f"{median_and_range(our_times):>34} {median_and_range(their_times):>34}"
    print(f"{name:<52} {sides} {comparison}", flush=True)


def require_disk(folder, gigabytes):
    """Exit if there is too little room for the full size."""
    free = shutil.disk_usage(folder).free / 1e9
    if free < gigabytes and not is_tiny():
        raise SystemExit(f"this needs {gigabytes} GB free in {folder}, which has {free:.0f} GB")
