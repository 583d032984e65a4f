"""The keys of the link model, and of channel state information (CSI)."""

import math
from typing import Annotated, Any, Literal

from rissim.scenario.sections import Dbm, Section, Whole, key, model_name


class Link(Section):
    model: Annotated[str, model_name("shannon", "nr")] = key(
        "shannon", 'From SINR to rate: `shannon`, `nr` or your "file.py:Class".'
    )
    options: dict[str, Any] = key({}, "Keyword arguments for your own class.")
    gap_db: float = key(0, "Divides the SINR first, under any model.", ge=0, le=60)
    max_bits_per_symbol: float = key(math.inf, "`shannon`: a cap.", ge=1e-3, allow_inf_nan=True)
    mcs_table: Whole = key(2, "`nr`: 1 goes up to 64-QAM, and 2 to 256-QAM.", ge=1, le=2)
    target_bler: float = key(0.1, "`nr`: the error rate of first attempts.", ge=1e-6, le=0.9)
    olla_step_db: float = key(1, "`nr`: the back-off that an error adds; 0: none.", ge=0, le=10)
    harq_attempts: Whole = key(4, "`nr`: after so many, HARQ gives a block up.", ge=1, le=32)
    feedback_delay_s: float = key(
        0.004, "`nr`: until an error is known, rounded down to slots.", ge=0, le=1
    )
    overhead: float = key(0.14, "`nr`: the share of symbols that carry no data.", ge=0, le=0.99)

    rlc: Literal["um", "am"] = key(
        "um", "`nr`: when HARQ gives up, `um` drops the block, and `am` queues it again."
    )
    subcarrier_hz: float = key(
        0, "Count NR's resource blocks and OFDM symbols. 0: B symbols a second.", ge=0, le=1e6
    )
    downlink_share: float = key(1, "The downlink's share of a TDD frame.", ge=0.01, le=1)

    def feedback_slots(self, slot_s: float) -> int:
        """How many slots lie between a block and its earliest retransmission."""
        return int(self.feedback_delay_s / slot_s + 1e-9)


class Csi(Section):
    model: Literal["given", "pilots"] = key(
        "given", "Whether a controller is handed the channels, or must sound them."
    )
    error_fraction: float = key(0, "Share of an estimate's power that is noise.", ge=0, le=1)
    delay_blocks: Whole = key(0, "Estimates are this many blocks old.", ge=0, le=100)
    pilots_per_user: float = key(0, "Pilot symbols a block, per user.", ge=0, le=1e9)
    pilots_per_element: float = key(0, "Pilot symbols a block, per element on.", ge=0, le=1e9)
    pilot_power_dbm: Dbm = key(23, "`pilots`: what each user radiates.")
    block_symbols: float = key(0, "`pilots`: the symbols in a block; 0: B T.", ge=0, le=1e15)
    group: Whole = key(
        1, "`pilots`: elements sounded as one, for a controller with no `train`.", ge=1, le=100_000
    )
    patterns: Whole = key(
        1, "`pilots`: the least patterns that such a controller's sounding takes.", ge=1, le=10**6
    )
    position_error_m: float = key(
        0, "`pilots`: the RMS error of the positions that the station knows.", ge=0, le=1e4
    )

    @property
    def is_perfect(self) -> bool:
        return self.model == "given" and not (self.error_fraction or self.delay_blocks)
