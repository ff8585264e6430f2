"""Import and export prices, and how much of them is published at each step."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .fields import clock_hour
from .model import Tariff
from .timeline import Timeline

PUBLICATION_HOUR = 13


@dataclass(frozen=True)
class Prices:
    import_per_kwh: NDArray[np.float64]  # (rows,)
    export_per_kwh: NDArray[np.float64]  # (rows,)
    published_stop: NDArray[np.int64]  # (rows,) the first row not yet published
    day_steps: int

    def known_rows(self, now: NDArray[np.int64], ahead: NDArray[np.int64]) -> NDArray[np.int64]:
        """Rows to read for `ahead` steps after `now`, as (now, ahead).

        Past what is published, the last published day stands in.
        """
        rows = now[:, None] + ahead
        days_over = (rows - self.published_stop[now, None]) // self.day_steps + 1
        return np.asarray(rows - np.maximum(days_over, 0) * self.day_steps)


def make_prices(tariff: Tariff, timeline: Timeline, spot: NDArray[np.float64] | None) -> Prices:
    """`spot` is the market price per kWh at each row, for the kinds that use one."""
    buy = np.full(timeline.rows, tariff.import_per_kwh)
    sell = np.full(timeline.rows, tariff.export_per_kwh)
    if tariff.kind == "time-of-use":
        for period in tariff.periods:
            inside = timeline.between(clock_hour(period.start), clock_hour(period.end))
            buy[inside] = period.import_per_kwh
    elif tariff.kind == "net-metering":
        sell = tariff.credit_share * buy
    elif spot is not None:
        if tariff.kind == "C":
            buy, sell = tariff.import_factor * spot + tariff.fee_per_kwh, spot.copy()
        elif tariff.kind == "B":
            month_and_hour = timeline.month * 24 + timeline.hour.astype(np.int64)
            sell = _group_means(spot, timeline, month_and_hour, month_and_hour)
        else:  # net billing; the first month has no month before it, and takes its own mean
            before = np.maximum(timeline.month - 1, timeline.month[timeline.first])
            sell = _group_means(spot, timeline, timeline.month, before)
    last_day = timeline.day + (timeline.hour >= PUBLICATION_HOUR)
    published_stop = np.searchsorted(timeline.day, last_day, side="right")
    return Prices(buy, sell, published_stop, timeline.day_steps)


def _group_means(
    spot: NDArray[np.float64],
    timeline: Timeline,
    groups: NDArray[np.int64],
    wanted: NDArray[np.int64],
) -> NDArray[np.float64]:
    data = slice(timeline.first, timeline.stop)
    means = pd.Series(spot[data]).groupby(groups[data]).mean()
    return timeline.padded(np.asarray(means.reindex(wanted[data]), dtype=np.float64))
