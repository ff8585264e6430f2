"""The feeder's part of the program: its limits, linearised around the AC solution of a plan."""

import numpy as np

from ..physics.compiling import plain
from ..physics.feeder import LINE, TRANSFORMER
from ..physics.records import Floats, Ints
from ..physics.reward import voltage_cost_per_h
from .program import CHARGE, CURTAIL, DISCHARGE, Horizon, Program

# An excess is counted in units that a kW moves by about 1: thousandths of a p.u., per cent of a
# branch's rating, and kW above the volt-watt curve.
VOLTAGE, OVERLOAD, VOLT_WATT = range(3)
UNIT_PU, UNIT_LOADING = 1e-3, 1e-2
_KNOTS = 0.15 * np.arange(25) ** 2  # an excess's cost is linear between these
_WIDTHS = np.append(np.diff(_KNOTS)[:-1], np.inf)
_NEW_SLOPES = 0.2  # a row that is off by more gets new slopes, and not only a new level
_NUDGE_KW = 0.05
_MOST_VALUES = 500_000  # cases times homes in one call of the power flow
_VOLT_WATT_PER_KWH = 100  # times the highest price: the inverter leaves no choice


class Limits:
    """K limits on the feeder's state, and by how much a plan exceeds them."""

    def __init__(self, horizon: Horizon) -> None:
        self._horizon, world = horizon, horizon.world
        self._reward, self._curve = world.scenario.reward, world.scenario.inverter.volt_watt
        # A plan curtails what volt-watt would, so that its bill knows of the loss.
        settings = world.tables.settings.copy()
        settings["volt_watt"] = False
        self._tables = world.tables._replace(settings=settings)
        self.reactive = bool(settings["inverter_active"][0])
        self._branches = np.flatnonzero(
            np.isin(world.feeder.branch_kind, (LINE, TRANSFORMER))
            & (self._reward.overload_per_h > 0)
        )
        n = len(horizon.own)
        counts = 2 * n, len(self._branches), n * (self._curve is not None)
        self.kind = np.repeat([VOLTAGE, OVERLOAD, VOLT_WATT], counts)

    def cost_per_h(self, limits: Ints, excess: Floats) -> Floats:
        horizon, reward, kind = self._horizon, self._reward, self.kind[limits]
        voltage = plain(voltage_cost_per_h)(
            excess * UNIT_PU, reward.voltage_per_pu_h, reward.voltage_doubling_pu
        )
        overload = reward.overload_per_h * horizon.overload_share * UNIT_LOADING
        price = np.abs([horizon.import_per_kwh, horizon.export_per_kwh]).max()
        forced = _VOLT_WATT_PER_KWH * (reward.bill * price + reward.unused_pv_per_kwh)
        linear = np.where(kind == OVERLOAD, overload, forced)
        return np.where(kind == VOLTAGE, voltage, linear * excess)

    def powers(self, pv_kw: Floats, battery_kw: Floats) -> Floats:
        """Load, PV and battery (3, T, H), given those of the own homes."""
        horizon = self._horizon
        powers = np.stack([horizon.load_kw, horizon.pv_kw, horizon.battery_kw])
        powers[1:, :, horizon.own] = pv_kw, battery_kw
        return powers

    def excess(self, powers: Floats) -> tuple[Floats, Floats]:
        """The excess (T, K), and the powers at which to take its slopes.

        Where the flow has no solution, the excess is extrapolated from smaller powers.
        """
        excess, powers, scale = self._solve(powers), powers.copy(), 1.0
        while (failed := np.isnan(excess[:, 0])).any():
            scale *= 0.7
            powers[:, failed] *= 0.7
            unloaded = self._solve(0 * powers[:, :1])
            excess[failed] = unloaded + (self._solve(powers[:, failed]) - unloaded) / scale
        return excess, powers

    def slopes(self, powers: Floats, periods: Ints, limits: Ints) -> Floats:
        """For pairs of period and limit, the excess per kW charged and curtailed: (pairs, 2, n)."""
        own, (_, _, n_homes) = self._horizon.own, powers.shape
        n = len(own)
        nudges = np.zeros((3, 1 + n * (1 + self.reactive), n_homes))
        nudges[2, 1 + np.arange(n), own] = _NUDGE_KW
        if self.reactive:  # otherwise the feeder cannot tell curtailing from charging
            nudges[1, 1 + n + np.arange(n), own] = -_NUDGE_KW
        slopes, distinct = np.empty((len(periods), 2, n)), np.unique(periods)
        chunk = max(_MOST_VALUES // nudges[0].size, 1)
        for first in range(0, len(distinct), chunk):
            part = distinct[first : first + chunk]
            cases = (powers[:, part, None] + nudges[:, None]).reshape(3, -1, n_homes)
            excess = self._solve(cases).reshape(len(part), nudges.shape[1], -1)
            pairs = (periods >= part[0]) & (periods <= part[-1])
            found = excess[np.searchsorted(part, periods[pairs]), :, limits[pairs]]
            slopes[pairs] = (found[:, 1:] - found[:, :1]).reshape(len(found), -1, n) / _NUDGE_KW
        return np.where(np.abs(slopes) > 1e-5, slopes, 0)  # smaller ones are the solver's noise

    def _solve(self, powers: Floats) -> Floats:
        world, own, curve = self._horizon.world, self._horizon.own, self._curve
        load_kw, pv_kw, battery_kw = powers
        detail = bool(len(self._branches))
        solved = world.flow.solve_homes(self._tables, load_kw, pv_kw, battery_kw, detail)
        voltage_pu = solved.voltage_pu[:, own]
        parts = [
            (voltage_pu - self._reward.v_max_pu) / UNIT_PU,
            (self._reward.v_min_pu - voltage_pu) / UNIT_PU,
        ]
        if detail:
            parts.append((solved.branch_loading[:, self._branches] - 1) / UNIT_LOADING)
        if curve is not None:
            cut = np.minimum((voltage_pu - curve.start_pu) / (curve.full_pu - curve.start_pu), 1)
            size_kw = np.maximum(world.tables.homes["pv_kwp"][0, own], pv_kw[:, own])
            parts.append(pv_kw[:, own] - size_kw * (1 - (1 - curve.min_share) * cut))
        return np.where(solved.converged[:, None], np.concatenate(parts, axis=1), np.nan)


class LimitRows:
    """A program's rows for the limits that its solutions have exceeded so far."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self._program, self._tolerance = program, tolerance
        self._limits = Limits(program.horizon)
        self._periods, self._watched, self._rows = np.empty((3, 0), dtype=np.int64)
        self._slopes = np.empty((0, 2, len(program.horizon.own)))
        self._levels = np.empty(0)  # the excess is this plus the slopes times the powers
        self._new_per_period = 2

    def measure(self) -> tuple[Floats, Floats]:
        """`Limits.excess` of the present solution."""
        program = self._program
        pv_kw = program.pv_kw - program.solved(CURTAIL)
        return self._limits.excess(self._limits.powers(pv_kw, program.battery_kw))

    @property
    def cost(self) -> float:
        """Of voltage and overload, as the rows predict them."""
        excess = np.maximum(self._levels + self._moved(), 0)
        hours = self._program.horizon.paid_h[self._periods, 0]
        priced = self._limits.kind[self._watched] != VOLT_WATT
        return float((hours * self._limits.cost_per_h(self._watched, excess))[priced].sum())

    def refresh(self) -> bool:
        """Bring the rows into line with the AC solution; false if they already were."""
        excess, powers = self.measure()
        true, predicted = excess[self._periods, self._watched], self._levels + self._moved()
        error = np.abs(np.maximum(true, 0) - np.maximum(predicted, 0))
        excess[self._periods, self._watched] = 0
        if max(error.max(initial=0), excess.max()) <= self._tolerance:
            return False
        highs = self._program.highs
        if len(far := np.flatnonzero(error > _NEW_SLOPES)):
            self._slopes[far] = self._limits.slopes(powers, self._periods[far], self._watched[far])
            columns, weights = self._entries(self._periods[far], self._slopes[far])
            rows = np.repeat(self._rows[far], columns.shape[1])
            for entry in zip(
                *(part.ravel().tolist() for part in (rows, columns, weights)), strict=True
            ):
                highs.changeCoeff(*entry)
        stale = np.flatnonzero(error > self._tolerance / 4)
        self._levels[stale] = (true - self._moved())[stale]
        for row, level in zip(self._rows[stale].tolist(), self._levels[stale], strict=True):
            highs.changeRowBounds(row, -np.inf, -level)
        self._add(excess, powers)
        return True

    def _add(self, excess: Floats, powers: Floats) -> None:
        """Neighbours' voltages move together, so a period's worst few often settle the rest."""
        worst = np.argsort(-excess, axis=1, kind="stable")[:, : self._new_per_period]
        self._new_per_period = min(2 * self._new_per_period, excess.shape[1])
        periods, rank = np.nonzero(np.take_along_axis(excess, worst, 1) > self._tolerance / 4)
        if not len(periods):
            return
        program, limits = self._program, worst[periods, rank]
        slopes = self._limits.slopes(powers, periods, limits)
        self._periods = np.append(self._periods, periods)
        self._watched = np.append(self._watched, limits)
        self._slopes = np.concatenate([self._slopes, slopes])
        levels = excess[periods, limits] - self._moved()[-len(periods) :]
        self._levels = np.append(self._levels, levels)

        cost = program.horizon.paid_h[periods] * self._limits.cost_per_h(limits[:, None], _KNOTS)
        pieces = program.add_columns(np.diff(cost) / np.diff(_KNOTS), _WIDTHS)
        columns, weights = self._entries(periods, slopes)
        entries = np.hstack([columns, pieces]), np.hstack([weights, -np.ones(pieces.shape)])
        self._rows = np.append(self._rows, program.add_rows(-np.inf, -levels, *entries))

    def _entries(self, periods: Ints, slopes: Floats) -> tuple[Ints, Floats]:
        x = self._program.columns[:, periods]
        return (
            np.hstack([x[CHARGE], x[DISCHARGE], x[CURTAIL]]),
            np.hstack([slopes[:, 0], -slopes[:, 0], slopes[:, 1]]),
        )

    def _moved(self) -> Floats:
        columns, weights = self._entries(self._periods, self._slopes)
        return np.asarray((self._program.values[columns] * weights).sum(axis=1))
