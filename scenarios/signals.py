"""What all homes see alike: the clock, published prices and the operator's requests."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .features import BOUND, COMMON_FEATURES, WINDOW_EDGES_H
from .fields import clock_hour
from .model import Request
from .tariffs import Prices
from .timeline import Timeline

_CHUNK_ROWS = 20_000


def power_share(requests: tuple[Request, ...], timeline: Timeline) -> NDArray[np.float64]:
    """The share of rated battery power that the operator allows at each row."""
    share = np.ones(timeline.rows)
    for i, request in enumerate(requests):
        if request.daily:
            inside = timeline.between(clock_hour(request.start), clock_hour(request.end))
        else:
            start, end = timeline.moment(request.start), timeline.moment(request.end)
            inside = np.asarray((timeline.utc >= start) & (timeline.utc < end))
        if not inside[timeline.first : timeline.stop].any():
            raise ValueError(
                f"requests[{i}]: no step starts between {request.start} and {request.end}. The "
                f"data run from {timeline.local(timeline.first)} to "
                f"{timeline.local(timeline.stop)}."
            )
        share[inside] = np.minimum(share[inside], request.power_share)
    return share


def common_features(
    timeline: Timeline, prices: Prices, typical_per_kwh: float
) -> NDArray[np.float32]:
    """The observation's `COMMON_FEATURES` at each row."""
    table = np.zeros((timeline.rows, len(COMMON_FEATURES)), dtype=np.float32)
    middle = (prices.import_per_kwh + prices.export_per_kwh) / 2 / typical_per_kwh
    hours_ahead = np.round(np.arange(1, 25) / timeline.step_h).astype(np.int64)
    for start in range(timeline.first, timeline.stop + 1, _CHUNK_ROWS):
        now = np.arange(start, min(start + _CHUNK_ROWS, timeline.stop + 1))
        change = middle[prices.known_rows(now, hours_ahead)] - middle[now, None]
        angle = timeline.hour[now] * np.pi / 12
        columns = [
            np.sin(angle),
            np.cos(angle),
            (timeline.day[now] + 3) % 7 >= 5,  # 1970 began on a Thursday
            prices.import_per_kwh[now] / typical_per_kwh / 3,
            prices.export_per_kwh[now] / typical_per_kwh,
            *(2 * change[:, a:b].mean(axis=1) for a, b in pairwise(WINDOW_EDGES_H)),
            2 * change[:, :12].min(axis=1),
            2 * change[:, :12].max(axis=1),
            -np.sign(change[:, :12]).mean(axis=1),
        ]
        table[now] = np.clip(np.stack(columns, axis=1), -BOUND, BOUND)
    return table
