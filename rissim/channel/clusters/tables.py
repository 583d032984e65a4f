"""3GPP TR 38.901 V16.1, Tables 7.5-2 to 7.5-8, for UMa and UMi.

The numbers of Table 7.5-6 are second-hand, from the transcription in Sionna 2.2.0.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rissim.model.arrays import Array

MOST_CLUSTERS = 20
RAYS = 20  # in a cluster
# Table 7.5-3: the rays' offsets from their cluster's angle, for an RMS spread of 1.
_OFFSETS = [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]
RAY_OFFSETS = np.outer(_OFFSETS, [1, -1]).ravel()
# Table 7.5-5: each ray's sub-cluster, and the sub-clusters' delays in units of c_DS.
SUBCLUSTER_OF_RAY = np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)
SUBCLUSTER_DELAYS = np.array([0, 1.28, 2.56])

# The large-scale parameters. Shadow fading comes first, as the path loss has drawn it already.
SF, K, DS, ASD, ASA, ZSD, ZSA = range(7)
LOS, NLOS, O2I = range(3)


class Parameters(NamedTuple):
    """Each field's first two axes are UMi or UMa, and then LOS, NLOS or O2I."""

    means: Array  # of the 7 large-scale parameters: K in dB, and lg of seconds or degrees
    deviations: Array
    mixing: Array  # (7, 7): the Cholesky factor of their correlation
    clusters: Array
    delay_scaling: Array  # r_tau
    cluster_shadowing_db: Array  # zeta
    cluster_delay_s: Array  # c_DS
    cluster_spreads_deg: Array  # c_ASD, c_ASA and c_ZSA
    angle_scaling: Array  # C_phi and C_theta, without a line of sight
    xpr_db: Array  # the cross-polarisation ratio's mean and deviation


def _column(
    spreads: list[tuple[float, float]],
    correlations: dict[tuple[int, int], float],
    k_deviation_db: float = 0.0,
    **others: object,
) -> Parameters:
    """`spreads` holds the mean and deviation of DS, ASD, ASA and ZSA. ZSD's follow the geometry."""
    means, deviations = np.zeros((2, 7))
    means[[DS, ASD, ASA, ZSA]], deviations[[DS, ASD, ASA, ZSA]] = np.transpose(spreads)
    means[K] = 9.0
    deviations[K] = k_deviation_db
    matrix = np.eye(7)
    for (one, other), value in correlations.items():
        matrix[one, other] = matrix[other, one] = value
    arrays = {name: np.array(value) for name, value in others.items()}
    return Parameters(means, deviations, np.linalg.cholesky(matrix), **arrays)


# fmt: off
def _outdoor_to_indoor() -> Parameters:
    return _column(
        [(-6.62, 0.32), (1.25, 0.42), (1.76, 0.16), (1.01, 0.43)],
        {(ASD, DS): 0.4, (ASA, DS): 0.4, (ASD, SF): 0.2, (DS, SF): -0.5, (ZSD, DS): -0.6,
         (ZSA, DS): -0.2, (ZSD, ASD): -0.2, (ZSA, ASA): 0.5, (ZSD, ZSA): 0.5},
        clusters=12, delay_scaling=2.2, cluster_shadowing_db=4, cluster_delay_s=11e-9,
        cluster_spreads_deg=(5, 8, 3), angle_scaling=(1.146, 1.104), xpr_db=(9, 5),
    )


def _urban_micro(carrier_ghz: float) -> list[Parameters]:
    lg = math.log10(1 + max(carrier_ghz, 2))
    los = _column(
        [(-0.24 * lg - 7.14, 0.38), (-0.05 * lg + 1.21, 0.41),
         (-0.08 * lg + 1.73, 0.014 * lg + 0.28), (-0.1 * lg + 0.73, -0.04 * lg + 0.34)],
        {(ASD, DS): 0.5, (ASA, DS): 0.8, (ASA, SF): -0.4, (ASD, SF): -0.5, (DS, SF): -0.4,
         (ASD, ASA): 0.4, (ASD, K): -0.2, (ASA, K): -0.3, (DS, K): -0.7, (SF, K): 0.5,
         (ZSA, DS): 0.2, (ZSD, ASD): 0.5, (ZSA, ASD): 0.3},
        k_deviation_db=5,
        clusters=12, delay_scaling=3, cluster_shadowing_db=3, cluster_delay_s=5e-9,
        cluster_spreads_deg=(3, 17, 7), angle_scaling=(1.146, 1.104), xpr_db=(9, 3),
    )
    nlos = _column(
        [(-0.24 * lg - 6.83, 0.16 * lg + 0.28), (-0.23 * lg + 1.53, 0.11 * lg + 0.33),
         (-0.08 * lg + 1.81, 0.05 * lg + 0.3), (-0.04 * lg + 0.92, -0.07 * lg + 0.41)],
        {(ASA, DS): 0.4, (ASA, SF): -0.4, (DS, SF): -0.7, (ZSD, DS): -0.5, (ZSD, ASD): 0.5,
         (ZSA, ASD): 0.5, (ZSA, ASA): 0.2},
        clusters=19, delay_scaling=2.1, cluster_shadowing_db=3, cluster_delay_s=11e-9,
        cluster_spreads_deg=(10, 22, 7), angle_scaling=(1.273, 1.184), xpr_db=(8, 3),
    )
    return [los, nlos, _outdoor_to_indoor()]


def _urban_macro(carrier_ghz: float) -> list[Parameters]:
    lg = math.log10(max(carrier_ghz, 6))
    cluster_delay_s = 1e-9 * max(0.25, 6.5622 - 3.4084 * lg)
    los = _column(
        [(-6.955 - 0.0963 * lg, 0.66), (1.06 + 0.1114 * lg, 0.28), (1.81, 0.2), (0.95, 0.16)],
        {(ASD, DS): 0.4, (ASA, DS): 0.8, (ASA, SF): -0.5, (ASD, SF): -0.5, (DS, SF): -0.4,
         (ASA, K): -0.2, (DS, K): -0.4, (ZSA, SF): -0.8, (ZSD, DS): -0.2, (ZSD, ASD): 0.5,
         (ZSD, ASA): -0.3, (ZSA, ASA): 0.4},
        k_deviation_db=3.5,
        clusters=12, delay_scaling=2.5, cluster_shadowing_db=3, cluster_delay_s=cluster_delay_s,
        cluster_spreads_deg=(5, 11, 7), angle_scaling=(1.146, 1.104), xpr_db=(8, 4),
    )
    nlos = _column(
        [(-6.28 - 0.204 * lg, 0.39), (1.5 - 0.1144 * lg, 0.28), (2.08 - 0.27 * lg, 0.11),
         (1.512 - 0.3236 * lg, 0.16)],
        {(ASD, DS): 0.4, (ASA, DS): 0.6, (ASD, SF): -0.6, (DS, SF): -0.4, (ASD, ASA): 0.4,
         (ZSA, SF): -0.4, (ZSD, DS): -0.5, (ZSD, ASD): 0.5, (ZSA, ASD): -0.1},
        clusters=20, delay_scaling=2.3, cluster_shadowing_db=3, cluster_delay_s=cluster_delay_s,
        cluster_spreads_deg=(2, 15, 7), angle_scaling=(1.289, 1.178), xpr_db=(7, 3),
    )
    return [los, nlos, _outdoor_to_indoor()]
# fmt: on


@lru_cache(maxsize=8)
def parameters(carrier_hz: float) -> Parameters:
    columns = _urban_micro(carrier_hz / 1e9) + _urban_macro(carrier_hz / 1e9)
    fields = (np.array(field) for field in zip(*columns, strict=True))
    return Parameters(*(field.reshape(2, 3, *field.shape[1:]) for field in fields))


def zenith_of_departure(
    ground_m: Array, high_m: Array, low_m: Array, is_macro: Array, los: Array, carrier_hz: float
) -> tuple[Array, Array, Array]:
    """Tables 7.5-7 and 7.5-8: the mean and deviation of lg ZSD, and the ZOD's offset in degrees.

    For an indoor user, `los` is that of the path outside the building.
    """
    ground_km = ground_m / 1000
    rise_m = low_m - high_m
    macro = np.maximum(-0.5, -2.1 * ground_km - 0.01 * abs(low_m - 1.5) + np.where(los, 0.75, 0.9))
    micro = np.where(
        los,
        np.maximum(-0.21, -14.8 * ground_km + 0.01 * abs(rise_m) + 0.83),
        np.maximum(-0.5, -3.1 * ground_km + 0.01 * rise_m.clip(min=0) + 0.2),
    )
    lg = math.log10(max(carrier_hz / 1e9, 6))
    exponent = (0.208 * lg - 0.782) * np.log10(ground_m.clip(min=25)) - 0.13 * lg + 2.03
    macro_offset_deg = 7.66 * lg - 5.96 - 10 ** (exponent - 0.07 * (low_m - 1.5))
    micro_offset_deg = -(10 ** (3.3 - 1.5 * np.log10(ground_m.clip(min=10))))
    return (
        np.where(is_macro, macro, micro),
        np.where(is_macro, np.where(los, 0.4, 0.49), 0.35),
        np.where(is_macro, macro_offset_deg, micro_offset_deg) * ~los,
    )
