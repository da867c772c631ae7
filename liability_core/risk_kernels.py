"""The compiled passes of `risk`. A slot is 2 × agent + level."""

import numpy as np

from liability_core.arrays import Array, Floats, Integers
from liability_core.compile import kernel

# Probability 1, as an integer mass.
WHOLE = 2**62

_Piece = tuple[Array, ...]


@kernel
def moments(piece: _Piece, cells: Floats, extremes: Floats, tallies: Integers) -> None:
    scenario, probability, pattern, scale, offsets, agents, values = piece
    for event in range(len(pattern)):
        p, factor, row_cells = probability[event], scale[event], cells[scenario[event]]
        mass = int(p * WHOLE)
        for row in range(
            np.uint64(offsets[pattern[event]]), np.uint64(offsets[pattern[event] + 1])
        ):
            agent, x = np.uint32(agents[row]), values[row] * factor
            if x > 0:
                row_cells[agent, 0] += p * x
                row_cells[agent, 1] += p * x * x
                extremes[agent, 0] = min(extremes[agent, 0], x)
                extremes[agent, 1] = max(extremes[agent, 1], x)
                tallies[agent, 0] += 1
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
def tally(piece: _Piece, scan: Integers, histogram: Integers) -> None:
    """Count amounts into bins. A slot's `scan` is its lowest key, highest key, shift, first bin."""
    _, probability, pattern, scale, offsets, agents, values = piece
    for event in range(len(pattern)):
        mass, factor = int(probability[event] * WHOLE), scale[event]
        for row in range(
            np.uint64(offsets[pattern[event]]), np.uint64(offsets[pattern[event] + 1])
        ):
            key = np.float64(values[row] * factor).view(np.int64)
            for level in range(2):
                slot = np.uint32(2 * agents[row] + level)
                if scan[slot, 0] <= key <= scan[slot, 1]:
                    at = np.uint64(scan[slot, 3] + ((key - scan[slot, 0]) >> scan[slot, 2]))
                    histogram[at, 0] += 1
                    histogram[at, 1] += mass


@kernel
def zoom(
    histogram: Integers,
    starts: Integers,
    scan: Integers,
    allowed: Integers,
    keys: Integers,
    count: Integers,
    mass_above: Integers,
) -> None:
    """Shrink each window to the highest bin at which the tail would pass its allowance."""
    for slot in range(len(scan)):
        agent, level = divmod(slot, 2)
        for at in range(starts[slot + 1] - 1, starts[slot] - 1, -1):
            if mass_above[agent, level] + histogram[at, 1] > allowed[level]:
                keys[slot, 0] += (at - starts[slot]) << scan[slot, 2]
                keys[slot, 1] = min(keys[slot, 1], keys[slot, 0] + (1 << scan[slot, 2]) - 1)
                count[agent, level] = histogram[at, 0]
                break
            mass_above[agent, level] += histogram[at, 1]


@kernel
def collect(
    piece: _Piece,
    mean: Floats,
    bounds: Floats,
    cells: Floats,
    cursor: Integers,
    kept: Floats,
    kept_mass: Integers,
) -> None:
    """Keep the amounts in open windows. Cells get the excess over each, Σ p(x − mean)², Σ p·x."""
    scenario, probability, pattern, scale, offsets, agents, values = piece
    for event in range(len(pattern)):
        p, factor, row_cells = probability[event], scale[event], cells[scenario[event]]
        for row in range(
            np.uint64(offsets[pattern[event]]), np.uint64(offsets[pattern[event] + 1])
        ):
            agent, x = np.uint32(agents[row]), values[row] * factor
            if x > 0:
                row_cells[agent, 2] += p * (x - mean[agent]) ** 2
                row_cells[agent, 3] += p * x
                for level in range(2):
                    low, high = bounds[agent, level, 0], bounds[agent, level, 1]
                    row_cells[agent, level] += p * max(x - high, 0.0)
                    if (low <= x) & (x <= high) & (low < high):
                        slot = 2 * int(agent) + level
                        kept[cursor[slot]] = x
                        kept_mass[cursor[slot]] = int(p * WHOLE)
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
