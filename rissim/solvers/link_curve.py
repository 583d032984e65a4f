"""A link model in the form that kernels take. The SINRs here are already divided by its gap."""

import math
from typing import NamedTuple

import numpy as np

from rissim.compiler import inlined_kernel, inner_kernel
from rissim.model.arrays import Array, frozen
from rissim.model.link import MOST_NATS, Link, Shannon
from rissim.model.link_tables import Stepped

_NO_STEPS = frozen(np.zeros(0))


class Envelope(NamedTuple):
    """`Link.envelope`: min(scale x log2(1 + SINR / gap), max_bits_per_symbol)."""

    scale: float
    gap: float  # of the fit to a table, beyond the link's own
    max_bits_per_symbol: float


class Curve(NamedTuple):
    """The arrays of a link's `Steps`. If they are empty, the link is its envelope."""

    bits_per_symbol: Array
    least_sinr: Array
    aimed_sinr: Array
    envelope: Envelope
    has_harq: bool


def envelope_of(link: Link) -> Envelope:
    if isinstance(link, Stepped):
        fit = link._steps.fit
        return Envelope(fit.scale, fit.gap, fit.max_bits_per_symbol)
    assert isinstance(link, Shannon)
    return Envelope(float(link.scale), 1.0, float(link.max_bits_per_symbol))


def curve_of(link: Link) -> Curve:
    if isinstance(link, Stepped):
        return Curve(*link._steps[:3], envelope_of(link), link.has_block_errors)
    return Curve(_NO_STEPS, _NO_STEPS, _NO_STEPS, envelope_of(link), False)


@inner_kernel
def envelope_bits(envelope: Envelope, sinr: float) -> float:
    """In each symbol."""
    bits = math.log1p(sinr / envelope.gap) * (envelope.scale / math.log(2))
    return min(bits, envelope.max_bits_per_symbol)


@inner_kernel
def envelope_sinr(envelope: Envelope, bits_per_symbol: float) -> float:
    """The inverse of `envelope_bits`. A rate above the maximum counts as the maximum."""
    nats = min(bits_per_symbol, envelope.max_bits_per_symbol) * math.log(2) / envelope.scale
    return envelope.gap * math.expm1(min(nats, MOST_NATS))


@inlined_kernel
def goodput(curve: Curve, sinr: float) -> float:
    """In bits a symbol. Below the lowest MCS, HARQ adds up attempts, so it follows the SINR."""
    if not len(curve.least_sinr):
        return envelope_bits(curve.envelope, sinr)
    step = count_up_to(curve.least_sinr, sinr) - 1
    if step == 0 and curve.has_harq:
        lowest_sinr = curve.aimed_sinr[1]
        lowest = count_up_to(curve.least_sinr, lowest_sinr) - 1
        return curve.bits_per_symbol[lowest] * sinr / lowest_sinr
    return curve.bits_per_symbol[step]


@inlined_kernel
def required_sinr(curve: Curve, bits_per_symbol: float) -> float:
    if not len(curve.least_sinr):
        return envelope_sinr(curve.envelope, bits_per_symbol)
    if bits_per_symbol <= 0:
        return 0.0
    step = count_up_to(curve.bits_per_symbol, bits_per_symbol * (1 - 1e-9))
    return curve.aimed_sinr[min(step, len(curve.aimed_sinr) - 1)]


@inlined_kernel
def envelope_nats(curve: Curve, bits_per_symbol: float) -> float:
    """ln(1 + SINR / the envelope's gap), at the SINR that this rate needs."""
    envelope = curve.envelope
    if not len(curve.least_sinr):
        return min(bits_per_symbol, envelope.max_bits_per_symbol) * math.log(2) / envelope.scale
    return math.log1p(required_sinr(curve, bits_per_symbol) / envelope.gap)


@inlined_kernel
def count_up_to(rising: Array, value: float) -> int:
    """By bisection. Numba's `searchsorted` and `interp` take seconds to compile."""
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low
