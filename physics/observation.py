"""What a home knows: this step's powers, its forecasts, and the observation made of them."""

import numpy as np
from numpy.typing import NDArray

from ..scenarios.features import BOUND, COMMON_FEATURES, HOME_FEATURES, WINDOW_EDGES_H
from ..scenarios.forecasts import LOAD, NOISE_MINUTES, NOISE_ROWS, PV
from .battery import clip
from .compiling import inlined, kernel
from .records import Floats, Record, State, Tables

VOLTAGE_SCALE_PU = 0.05
LEAST_SCALE_KW = 1.0
BARE_HOME_SCALE_KW = 5.0

_N_HOME, _N_COMMON = len(HOME_FEATURES), len(COMMON_FEATURES)
_N_WINDOWS = len(WINDOW_EDGES_H) - 1
_FIRST_WINDOW = _N_HOME - _N_WINDOWS


@inlined
def true_kw(tables: Tables, home: Record, row: int) -> tuple[float, float]:
    """Load and available PV."""
    at = np.uint64(row)
    return (
        home.load_scale * tables.series[at, np.uint64(home.load_column)],
        home.pv_scale * tables.series[at, np.uint64(home.pv_column)],
    )


@inlined
def _forecast_rows(tables: Tables, episode: Record, row: int) -> tuple[int, int]:
    """The rows of the series and of the noise that the forecast for `row` is made from."""
    settings = tables.settings[0]
    noise_row = (episode.noise_row + row * settings.step_minutes // NOISE_MINUTES) % NOISE_ROWS
    if settings.persistence:
        row -= settings.day_steps
        while row > episode.row:
            row -= settings.day_steps
    return row, noise_row


@inlined
def _forecast_kw(tables: Tables, home: Record, row: int, noise_row: int) -> tuple[float, float]:
    load_kw, pv_kw = true_kw(tables, home, row)
    at, column = np.uint64(noise_row), np.uint64(home.noise_column)
    load_kw *= max(1 + home.load_error * tables.noise[at, column, LOAD], 0.0)
    noisy_kw = pv_kw * max(1 + home.pv_error * tables.noise[at, column, PV], 0.0)
    return load_kw, min(noisy_kw, max(home.pv_kwp, pv_kw))


@kernel
def look_ahead(tables: Tables, state: State, truth: bool, load_kw: Floats, pv_kw: Floats) -> None:
    """Fill (E, steps, H) from this step on. This step is measured, not forecast."""
    for e in range(load_kw.shape[0]):
        episode, variant = state.episodes[e], e % len(tables.homes)
        for ahead in range(load_kw.shape[1]):
            row = min(episode.row + ahead, len(tables.series) - 1)
            source_row, noise_row = _forecast_rows(tables, episode, row)
            for h in range(load_kw.shape[2]):
                home = tables.homes[variant, h]
                if truth or ahead == 0:
                    kw = true_kw(tables, home, row)
                else:
                    kw = _forecast_kw(tables, home, source_row, noise_row)
                load_kw[e, ahead, h], pv_kw[e, ahead, h] = kw


@inlined
def start_windows(tables: Tables, state: State, e: int, variant: int) -> None:
    """Sum the forecast surplus over each window ahead."""
    episode = state.episodes[e]
    for w in range(_N_WINDOWS):
        for h in range(state.homes.shape[1]):
            state.homes[e, h].window_kw[w] = 0.0
        for ahead in range(tables.window_edges[w] + 1, tables.window_edges[w + 1] + 1):
            row, noise_row = _forecast_rows(tables, episode, episode.row + ahead)
            for h in range(state.homes.shape[1]):
                load_kw, pv_kw = _forecast_kw(tables, tables.homes[variant, h], row, noise_row)
                state.homes[e, h].window_kw[w] += pv_kw - load_kw


@inlined
def slide_windows(tables: Tables, state: State, e: int, variant: int) -> None:
    """After a step, the row at each edge passes from one window to the nearer one."""
    episode = state.episodes[e]
    for edge in range(_N_WINDOWS + 1):
        row, noise_row = _forecast_rows(tables, episode, episode.row + tables.window_edges[edge])
        for h in range(state.homes.shape[1]):
            load_kw, pv_kw = _forecast_kw(tables, tables.homes[variant, h], row, noise_row)
            if edge > 0:
                state.homes[e, h].window_kw[edge - 1] += pv_kw - load_kw
            if edge < _N_WINDOWS:
                state.homes[e, h].window_kw[edge] -= pv_kw - load_kw


@inlined
def observe(tables: Tables, state: State, e: int, variant: int, out: NDArray[np.float32]) -> None:
    """Fill `out[e]` (H, FEATURES), in the order of `FEATURES`."""
    row = state.episodes[e].row
    for h in range(state.homes.shape[1]):
        home, now = tables.homes[variant, h], state.homes[e, h]
        size_kw = max(home.pv_kwp, home.power_kw)
        per_kw = 1 / (max(size_kw, LEAST_SCALE_KW) if size_kw > 0 else BARE_HOME_SCALE_KW)
        window = home.soc_max - home.soc_min
        values = (
            now.load_kw * per_kw,
            now.pv_kw * per_kw,
            2 * (now.pv_kw - now.load_kw) * per_kw,
            2 * (now.soc - home.soc_min) / window - 1,
            (now.voltage_pu - 1) * (1 / VOLTAGE_SCALE_PU),
            2 * now.grid_kw * per_kw,
            tables.power_share[row],
            0.5 * window * home.capacity_kwh * per_kw,
            home.power_kw * per_kw,
            home.exposure,
        )
        for i in range(_FIRST_WINDOW):
            out[e, h, i] = clip(values[i], -BOUND, BOUND)
        for w in range(_N_WINDOWS):
            mean_kw = now.window_kw[w] / (tables.window_edges[w + 1] - tables.window_edges[w])
            out[e, h, _FIRST_WINDOW + w] = clip(2 * mean_kw * per_kw, -BOUND, BOUND)
        for i in range(_N_COMMON):
            out[e, h, _N_HOME + i] = tables.common[row, i]
