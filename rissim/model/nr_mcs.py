"""NR's modulation and coding schemes (MCS), and their block error rates on an AWGN channel.

Orders and code rates are those of 3GPP TS 38.214, Tables 5.1.3.1-1 and -2. The SNRs are Es/N0 at
10% block errors, from a simulation of the TS 38.212 LDPC code: 20 sum-product iterations on exact
log-likelihood ratios, redundancy version 0, and code blocks of 8,448 bits (3,840 below rate 1/4).
"""

import math

# By table, and then by MCS index: bits a modulation symbol, code rate x 1024, and that SNR in dB.
# fmt: off
TABLES = {
    1: (
        (2, 120, -6.08), (2, 157, -4.91), (2, 193, -4.02), (2, 251, -2.77), (2, 308, -1.70),
        (2, 379, -0.70), (2, 449, 0.28), (2, 526, 1.28), (2, 602, 2.20), (2, 679, 3.10),
        (4, 340, 3.36), (4, 378, 4.04), (4, 434, 5.04), (4, 490, 5.94), (4, 553, 6.96),
        (4, 616, 7.87), (4, 658, 8.50), (6, 438, 9.05), (6, 466, 9.64), (6, 517, 10.60),
        (6, 567, 11.57), (6, 616, 12.46), (6, 666, 13.44), (6, 719, 14.43), (6, 772, 15.40),
        (6, 822, 16.39), (6, 873, 17.45), (6, 910, 18.26), (6, 948, 19.33),
    ),
    2: (
        (2, 120, -6.08), (2, 193, -4.02), (2, 308, -1.70), (2, 449, 0.28), (2, 602, 2.20),
        (4, 378, 4.04), (4, 434, 5.04), (4, 490, 5.94), (4, 553, 6.96), (4, 616, 7.87),
        (4, 658, 8.50), (6, 466, 9.64), (6, 517, 10.60), (6, 567, 11.57), (6, 616, 12.46),
        (6, 666, 13.44), (6, 719, 14.43), (6, 772, 15.40), (6, 822, 16.39), (6, 873, 17.45),
        (8, 682.5, 18.31), (8, 711, 18.96), (8, 754, 19.99), (8, 797, 20.99), (8, 841, 22.02),
        (8, 885, 23.11), (8, 916.5, 23.95), (8, 948, 24.96),
    ),
}
# fmt: on
_TEN_PERCENT = 1.28155  # the x at which the Gaussian tail Q(x) is 0.1


class NrTable:
    """BLER = Q(1.28 + (SNR - SNR_10%) / sigma), in dB, with sigma fitted to the same simulation."""

    def __init__(self, number: int) -> None:
        self.spectral_efficiency = [order * rate / 1024 for order, rate, _ in TABLES[number]]
        self._snr_db = [snr_db for *_, snr_db in TABLES[number]]

    def bler(self, mcs: int, sinr: float) -> float:
        sigma_db = 0.098 + 0.008 * self.spectral_efficiency[mcs]
        margin_db = 10 * math.log10(sinr + 1e-300) - self._snr_db[mcs]
        return math.erfc((_TEN_PERCENT + margin_db / sigma_db) / math.sqrt(2)) / 2
