"""Random losses keyed by what they belong to, so that no worker or task changes a draw.

A draw is a hash of (seed, network id, from id, to id, scenario number), and of the contract id
where a pair has several. The recipe is part of the output format: changing it changes every ledger
made with `--draws`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from liability_core._native.compile import inlined, kernel
from liability_core._native.elementwise import elementwise
from liability_core.arrays import Array, Floats
from liability_core.money.elementary import cos_of_turn, exp, log

Keys = NDArray[np.uint64]

# SplitMix64's increment: 2^64 divided by the golden ratio.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The bit pattern of 1.0.
_ONE = np.float64(1).view(np.uint64)


@inlined
def _mix(x: np.uint64) -> np.uint64:
    """Apply SplitMix64's finaliser: a bijection in which each input bit stirs each output bit."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def hash_text(offsets: Array, utf8: Array) -> Keys:
    """Return a key for each string, the same on every machine."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(keys)):
        key = _GOLDEN
        for position in range(offsets[i], offsets[i + 1]):
            key = _mix(key + _GOLDEN + np.uint64(utf8[position]))
        keys[i] = key
    return keys


@kernel
def joint_keys(ones: Keys, others: Keys) -> Keys:
    """Mix each two keys into one, such as that of a pair and that of one of its contracts' ids."""
    keys = np.empty(len(ones), np.uint64)
    for i in range(len(keys)):
        keys[i] = _mix(ones[i] ^ others[i])
    return keys


def edge_keys(seed: int, networks: Keys, tails: Keys, heads: Keys) -> Keys:
    """Return a key for each edge, from the seed and the keys of its three ids."""
    keys = np.full(len(tails), seed, np.uint64) + _GOLDEN
    for ids in (np.zeros_like(keys), networks, tails, heads):
        keys = joint_keys(keys, ids)
    return keys


def network_keys(seed: int, networks: Keys) -> Keys:
    """Return a key for what a network's edges have in common: that of an edge with no ends."""
    return edge_keys(seed, networks, np.zeros_like(networks), np.zeros_like(networks))


@inlined
def _fraction(bits: np.uint64) -> float:
    """Return (k + 0.5) ÷ 2^52 for the highest 52 bits k, which is strictly between 0 and 1.

    The bits become the mantissa of a number from 1 to 2. Unlike a conversion, that vectorises.
    """
    from_one = np.uint64((bits >> np.uint64(12)) | _ONE).view(np.float64)
    return float(from_one - (1 - 2.0**-53))


def uniform(keys: Keys, first: int, last: int, low: float, high: float) -> Floats:
    """Draw uniform losses for scenarios `first` to `last - 1`, in the shape (scenarios, edges)."""
    losses = np.empty((last - first, len(keys)))  # NumPy, unlike Numba, asks for huge pages.
    _fill_uniform(losses, keys, first, low, high)
    return losses


def lognormal(keys: Keys, first: int, last: int, baseline: Floats, sigma: float) -> Floats:
    """Draw losses like `uniform`, but each is its baseline times a lognormal factor of mean 1."""
    losses = np.empty((last - first, len(keys)))
    _fill_lognormal(losses, keys.copy(), first, baseline.copy(), sigma)  # Copies have no strides.
    return losses


@kernel
def _fill_uniform(losses: Floats, keys: Keys, first: int, low: float, high: float) -> None:
    """Fill `losses` as `uniform` describes. Row 0 is the scenario `first`."""
    for row in range(len(losses)):
        salt = _mix(np.uint64(first + row + 1) * _GOLDEN)
        drawn = losses[row]
        for edge in range(len(keys)):
            drawn[edge] = low + (high - low) * _fraction(_mix(keys[edge] ^ salt))


@kernel
def _fill_lognormal(losses: Floats, keys: Keys, first: int, baseline: Floats, sigma: float) -> None:
    """Fill `losses` by Box and Muller's transform. Short loops keep more vectors in flight."""
    bits = np.empty_like(keys)
    normal = np.empty(len(keys))
    turn = np.empty(len(keys))
    for row in range(len(losses)):
        _bits(bits, keys, _mix(np.uint64(first + row + 1) * _GOLDEN))
        _turn(turn, bits)
        _squared_radius(normal, bits)
        _normal(normal, normal, turn)
        _loss(losses[row], normal, baseline, sigma)


@elementwise
def _bits(key: np.uint64, salt: np.uint64) -> np.uint64:
    return _mix(key ^ salt)


@elementwise
def _turn(bits: np.uint64) -> float:
    return _fraction(_mix(bits + _GOLDEN))


@elementwise
def _squared_radius(bits: np.uint64) -> float:
    return -2 * log(_fraction(bits))


@elementwise
def _normal(squared_radius: float, turn: float) -> float:
    return math.sqrt(squared_radius) * cos_of_turn(turn)


@elementwise
def _loss(normal: float, baseline: float, sigma: float) -> float:
    return baseline * exp(sigma * normal - sigma * sigma / 2)
