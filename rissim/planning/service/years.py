"""A year of one set-up: a weighted mean of steady runs, with the service at each load."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from rissim.errors import InputError
from rissim.planning.service.target import Limit, Target
from rissim.results.confidence import Estimate, ratio_estimate, weighted_sum
from rissim.results.schema import COMPONENTS
from rissim.results.study import Entry
from rissim.results.study_statistics import terms
from rissim.results.summary import KWH_A_WATT_YEAR

_ROUNDING = 1e-9  # a blend stops this far short of the limit, so that it is never broken
_MEANS = ("offered_bits", "dropped_bits", "bits", "files", "unfinished_files", *COMPONENTS)


class Year(NamedTuple):
    """Of a set-up with these tuned `settings`."""

    settings: dict[str, Any]
    kwh: Estimate
    service: dict[Limit, list[Estimate]]  # at each load. NaN where there was nothing to judge
    rates: pd.Series  # the mean of each of `_MEANS` in a second, and `surfaces_on`

    def worst(self, limit: Limit) -> Estimate:
        judged = (one for one in self.service[limit] if not math.isnan(one.value))
        return min(judged, key=lambda one: limit.slack(one.value))

    @property
    def margin(self) -> float:
        """The least slack, as a share of its limit. It is negative if the target is missed."""
        return min(
            limit.slack(self.worst(limit).value) / (limit.value or 1) for limit in self.service
        )

    @property
    def meets_target(self) -> bool:
        return self.margin >= 0

    @property
    def order(self) -> tuple[float, float]:
        """Sorts those that meet the target by energy, and then the others by how near they are."""
        return max(-self.margin, 0.0), self.kwh.value

    @property
    def parts_kwh(self) -> pd.Series:
        """By component."""
        return KWH_A_WATT_YEAR * self.rates[list(COMPONENTS)]


def year_of(
    settings: dict[str, Any],
    target: Target,
    weights: Sequence[float],
    loads: Sequence[Sequence[Entry]],
) -> Year:
    """`loads` has each load's runs, seed by seed. `weights` are their shares of the time."""
    tables = [pd.DataFrame([entry["summary"] for entry in runs]) for runs in loads]
    service = {
        limit: [ratio_estimate(*terms(runs, limit.metric)) for runs in tables] for limit in target
    }
    for limit, estimates in service.items():
        if all(math.isnan(one.value) for one in estimates):
            raise InputError(
                f"target: no run gave a value of {limit.metric}, as no user had traffic for long "
                "enough to be judged. Raise time.duration_s, or the load."
            )
    kwh = weighted_sum(weights, [ratio_estimate(*terms(runs, "kwh_per_year")) for runs in tables])
    rates = sum(weight * _rates(runs) for weight, runs in zip(weights, tables, strict=True))
    return Year(settings, kwh, service, rates)


def _rates(runs: pd.DataFrame) -> pd.Series:
    rates = runs[list(_MEANS)].sum() / runs.duration_s.sum()
    rates["surfaces_on"] = runs.mean_ris_on.mean()
    return rates


def at_target(meeting: Year, failing: Year) -> Year:
    """The mix of two set-ups, by shares of the time, that just meets the target.

    With the slacks a >= 0 > b of the limit that binds, `failing` has the share s = a / (a - b).
    That share is itself an estimate, so the energy's residuals include its error (delta method).
    """
    share, error = min(_shares(meeting.service, failing.service), key=lambda one: one.value)
    share *= 1 - _ROUNDING
    weights = 1 - share, share
    kwh = weighted_sum(weights, [meeting.kwh, failing.kwh])
    residuals = kwh.residuals + (failing.kwh.value - meeting.kwh.value) * error
    service = {
        limit: [
            weighted_sum(weights, pair) for pair in zip(own, failing.service[limit], strict=True)
        ]
        for limit, own in meeting.service.items()
    }
    rates = (1 - share) * meeting.rates + share * failing.rates
    return Year(meeting.settings, Estimate(kwh.value, residuals), service, rates)


def _shares(
    meeting: Mapping[Limit, list[Estimate]], failing: Mapping[Limit, list[Estimate]]
) -> list[Estimate]:
    """The share s that each broken limit allows, at each load."""
    shares = []
    for limit, estimates in meeting.items():
        for good, bad in zip(estimates, failing[limit], strict=True):
            if not limit.slack(bad.value) < 0:
                continue
            if math.isnan(good.value):
                shares.append(Estimate(0.0, 0 * bad.residuals))
                continue
            span = limit.slack(good.value) - limit.slack(bad.value)
            share = limit.slack(good.value) / span
            mixed = weighted_sum((1 - share, share), [good, bad])
            shares.append(Estimate(share, limit.sign * mixed.residuals / span))
    return shares
