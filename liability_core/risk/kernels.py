"""The compiled passes of `risk`. A slot is 2 × agent + level."""

import numpy as np

from liability_core._native.compile import kernel
from liability_core.arrays import Array, Flags, Floats, Integers

# Probability 1, as an integer mass.
WHOLE = 2**62

_Piece = tuple[Array, ...]


@kernel
def moments(piece: _Piece, cells: Floats, extremes: Floats, tallies: Integers) -> None:
    """Cells get Σ p·x and Σ p·x². The positive amounts are counted by pattern, not one by one."""
    scenario, probability, pattern, scale, offsets, agents, values = piece
    scales = np.zeros((len(offsets) - 1, 2))
    counted = np.zeros((len(offsets) - 1, 2), np.int64)
    for event in range(len(pattern)):
        own, p, factor, row_cells = (
            pattern[event],
            probability[event],
            scale[event],
            cells[scenario[event]],
        )
        for row in range(np.uint64(offsets[own]), np.uint64(offsets[own + 1])):
            agent, x = np.uint32(agents[row]), values[row] * factor
            row_cells[agent, 0] += p * x
            row_cells[agent, 1] += p * x * x
        if factor > 0:
            scales[own, 0] = min(scales[own, 0], factor) if counted[own, 0] else factor
            scales[own, 1] = max(scales[own, 1], factor)
            counted[own, 0] += 1
            counted[own, 1] += int(p * WHOLE)
    for own in range(len(scales)):
        for row in range(offsets[own], offsets[own + 1]):
            least, most = values[row] * scales[own, 0], values[row] * scales[own, 1]
            count, mass = counted[own, 0], counted[own, 1]
            if least == 0 < most:  # Some of the products underflow.
                least, count, mass = most, 0, 0
                for event in range(len(pattern)):
                    if pattern[event] == own and values[row] * scale[event] > 0:
                        least = min(least, values[row] * scale[event])
                        count, mass = count + 1, mass + int(probability[event] * WHOLE)
            if most > 0:
                agent = np.uint32(agents[row])
                extremes[agent, 0] = min(extremes[agent, 0], least)
                extremes[agent, 1] = max(extremes[agent, 1], most)
                tallies[agent, 0] += count
                tallies[agent, 1] += mass


@kernel
def fold(cells: Floats, totals: Floats, carry: Floats) -> None:
    """Add each scenario's cells to the totals, with Kahan's compensation."""
    flat, total, lost = cells.reshape(len(cells), -1), totals.reshape(-1), carry.reshape(-1)
    for scenario in range(len(flat)):
        for i in range(len(total)):
            term = flat[scenario, i] - lost[i]
            summed = total[i] + term
            # A zero must change nothing: it may be padding for a longer network in the same task.
            if flat[scenario, i] != 0:
                lost[i] = (summed - total[i]) - term
                total[i] = summed


@kernel
def spread(cells: Floats, seen: int, running: Floats) -> None:
    """Welford's mean and sum of squared deviations, of each agent's Σ p·x over scenarios."""
    for scenario in range(len(cells)):
        weight = 1 / (seen + scenario + 1)
        for agent in range(len(running)):
            gap = cells[scenario, agent, 0] - running[agent, 0]
            running[agent, 0] += gap * weight
            running[agent, 1] += gap * (cells[scenario, agent, 0] - running[agent, 0])


@kernel
def tally(piece: _Piece, scan: Integers, histogram: Integers) -> None:
    """Count amounts into bins. A window's `scan` is its lowest key, highest key, shift, first bin.

    `scan` has the shape (agents, 2, 4); or (agents, 1, 4) while both levels have one window.
    """
    _, probability, pattern, scale, offsets, agents, values = piece
    for level in range(scan.shape[1]):
        for event in range(len(pattern)):
            mass, factor = int(probability[event] * WHOLE), scale[event]
            first, last = np.uint64(offsets[pattern[event]]), np.uint64(offsets[pattern[event] + 1])
            for row in range(first, last):
                agent, key = np.uint32(agents[row]), np.float64(values[row] * factor).view(np.int64)
                if scan[agent, level, 0] <= key <= scan[agent, level, 1]:
                    within = (key - scan[agent, level, 0]) >> scan[agent, level, 2]
                    at = np.uint64(scan[agent, level, 3] + within)
                    histogram[at, 0] += 1
                    histogram[at, 1] += mass


@kernel
def zoom(
    histogram: Integers,
    scan: Integers,
    crowded: Flags,
    allowed: Integers,
    windows: tuple[Integers, Integers, Integers],
) -> None:
    """Shrink each crowded window to the highest bin at which the tail would pass its allowance."""
    keys, count, mass_above = windows
    for agent in range(len(scan)):
        for level in range(2):
            low, high, shift, first = scan[agent, level % scan.shape[1]]
            for at in range((high - low) >> shift if crowded[agent, level] else -1, -1, -1):
                if mass_above[agent, level] + histogram[first + at, 1] > allowed[level]:
                    keys[agent, level, 0] = low + (at << shift)
                    keys[agent, level, 1] = min(high, low + (at << shift) + (1 << shift) - 1)
                    count[agent, level] = histogram[first + at, 0]
                    break
                mass_above[agent, level] += histogram[first + at, 1]


@kernel
def collect(
    piece: _Piece,
    marks: Floats,
    bounds: Floats,
    cells: Floats,
    kept: tuple[Integers, Floats, Integers],
) -> None:
    """Keep the amounts in open windows. Cells get the excess over each, and Σ p(x − mean)².

    `marks` has each agent's mean, and the least amount that either of her windows cares about.
    """
    scenario, probability, pattern, scale, offsets, agents, values = piece
    cursor, amounts, masses = kept
    for event in range(len(pattern)):
        p, factor, row_cells = probability[event], scale[event], cells[scenario[event]]
        for row in range(
            np.uint64(offsets[pattern[event]]), np.uint64(offsets[pattern[event] + 1])
        ):
            agent, x = np.uint32(agents[row]), values[row] * factor
            gap = x - marks[agent, 0]
            row_cells[agent, 2] += p * gap * gap if x > 0 else 0.0
            if x >= marks[agent, 1]:
                for level in range(2):
                    low, high = bounds[agent, level, 0], bounds[agent, level, 1]
                    row_cells[agent, level] += p * max(x - high, 0.0)
                    if (low <= x) & (x <= high) & (low < high):
                        slot = 2 * int(agent) + level
                        amounts[cursor[slot]], masses[cursor[slot]] = x, int(p * WHOLE)
                        cursor[slot] += 1


@kernel
def _sink(kept: Floats, masses: Integers, first: int, size: int, node: int) -> None:
    """Restore the max-heap of `size` amounts that starts at `first`, below one node."""
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and kept[first + child + 1] > kept[first + child]:
            child += 1
        a, b = first + node, first + child
        if kept[a] >= kept[b]:
            return
        kept[a], kept[b], masses[a], masses[b] = kept[b], kept[a], masses[b], masses[a]
        node = child


@kernel
def pick(
    slots: Integers,
    kept: Floats,
    masses: Integers,
    bounds: Floats,
    mass_above: Integers,
    allowed: Integers,
    var: Floats,
    excess: Floats,
) -> None:
    """Walk down each window to its VaR, summing the expected excess from there to the top."""
    for slot in range(len(slots) - 1):
        agent, level = divmod(slot, 2)
        first, size = slots[slot], slots[slot + 1] - slots[slot]
        for node in range(size // 2 - 1, -1, -1):
            _sink(kept, masses, first, size, node)
        value, above, area = bounds[agent, level, 1], mass_above[agent, level], 0.0
        while size and above <= allowed[level]:
            area += (value - kept[first]) * (above / WHOLE)
            value = kept[first]
            above += masses[first]
            size -= 1
            kept[first], masses[first] = kept[first + size], masses[first + size]
            _sink(kept, masses, first, size, 0)
        var[agent, level], excess[agent, level] = value, area
