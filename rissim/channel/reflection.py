"""What a surface does with the waves that reach it, its own cell's and the others'."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array, summed_powers
from rissim.model.beams import has_beam, radiated_w, scaled_to_band
from rissim.model.problem import coefficients
from rissim.model.records import with_fields
from rissim.model.subbands import band_mean, side_by_side
from rissim.model.surface_kinds import Amplified


class Sending(NamedTuple):
    """One cell in one slot."""

    problem: Problem  # its true channels
    decision: Decision
    rows: Array  # of its users among the network's
    first_hops: Array  # (..., Q, M): `bs_ris` before the repeaters' receive beams

    def reflecting(self) -> list[int]:
        return np.flatnonzero(self.decision.on & self.problem.ready).tolist()

    def elements_of(self, ris: int) -> slice:
        stop = int(self.problem.elements[: ris + 1].sum())
        return slice(stop - int(self.problem.elements[ris]), stop)


class Incident(NamedTuple):
    """What reaches a surface of N elements from the cells that do not own it."""

    waves: Array  # (N, J): amplitudes of known phase. The columns add in power
    diffuse_w: float  # at each element, with unknown phases


class Reflection(NamedTuple):
    """One surface that is on. An element sends out `coefficients` times what it takes in."""

    ris: int  # among its cell's
    coefficients: Array  # (N,), with the element's loss and the amplifier's gain
    own_waves: Array  # (..., N, J): its own cell's beams
    foreign: Incident  # what the SINR of its own cell's users does not count yet
    noise: Incident  # what it does: an amplifier's noise, with the interference that adds to it


def with_incident(cell: Sending, incidents: Mapping[int, Incident]) -> Sending:
    """Add the interference from other cells to the input of the cell's amplifiers."""
    amplifiers = cell.problem.amplifiers
    if not amplifiers or not incidents:
        return cell
    noise_w = amplifiers.noise_w.copy()
    waves_w = np.zeros(len(noise_w))
    for ris, (waves, diffuse_w) in incidents.items():
        if amplifiers.is_repeater[ris]:
            noise_w[ris] += diffuse_w + summed_powers(_receive_beam(cell, ris).conj() @ waves)
        elif amplifiers.amplifies[ris]:
            noise_w[ris] += diffuse_w
            waves_w[ris] = summed_powers(waves).mean()
    amplifiers = replace(amplifiers, noise_w=noise_w, interference_w=waves_w)
    return cell._replace(problem=with_fields(cell.problem, amplifiers=amplifiers))


def reflections(cell: Sending, incidents: Mapping[int, Incident]) -> Iterator[Reflection]:
    """For each surface in `incidents`, of a cell that has been through `with_incident`."""
    if not incidents:
        return
    problem = cell.problem
    decision = cell.decision
    amplifiers = problem.amplifiers
    gains = np.ones(problem.ris_count)
    if amplifiers:
        gains = Amplified(amplifiers).gains(problem, decision)[0]
    beams = used_beams(decision)
    for ris, foreign in incidents.items():
        elements = cell.elements_of(ris)
        count = int(problem.elements[ris])
        noise = Incident(np.zeros((count, 0)), 0.0)
        if amplifiers and amplifiers.is_repeater[ris]:  # one amplifier feeds all elements
            foreign = noise
            noise = Incident(np.full((count, 1), np.sqrt(amplifiers.noise_w[ris] / count)), 0.0)
        elif amplifiers and amplifiers.amplifies[ris]:
            foreign = foreign._replace(diffuse_w=0.0)
            noise = noise._replace(diffuse_w=amplifiers.noise_w[ris])
        response = np.sqrt(gains[ris]) * coefficients(problem, decision.phases[elements])
        own_waves = problem._band.bs_ris[..., elements, :] @ beams
        yield Reflection(ris, response, own_waves, foreign, noise)


def used_beams(decision: Decision) -> Array:
    """(..., M, J): the beams that are not zero, scaled to their mean power over the slot.

    Cells send at unrelated times within a slot, so they collide in proportion to their shares.
    """
    beams = scaled_to_band(decision.beamformers[..., has_beam(decision.beamformers)])
    return beams if decision.time_share == 1 else beams * decision.time_share**0.5


def as_mean_waves(waves: Array) -> Array:
    """From (F, N, J) to (N, F J) independent waves, whose power is the mean over the band."""
    return waves if waves.ndim == 2 else side_by_side(waves) / len(waves) ** 0.5


def mean_radiated_w(decision: Decision) -> float:
    return decision.time_share * radiated_w(decision.beamformers)


def _receive_beam(cell: Sending, ris: int) -> Array:
    """(N,): a repeater's unit beam u. Each of its rows of `bs_ris` is a multiple of u^H G."""
    elements = cell.elements_of(ris)
    row = cell.problem._band.bs_ris[..., elements.start, :, None]
    beam = band_mean((cell.first_hops[..., elements, :] @ row.conj())[..., 0])
    return beam / (np.linalg.norm(beam) or 1.0)
