"""Power flows outside an episode, through the solver that the step uses."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import inverter as plug
from .compiling import bind, inlined, kernel
from .feeder import Feeder
from .lane_access import group, grouped, load, read, store
from .lanes import LANES, larger, root, spread, times_plus
from .records import HOME, SETTINGS, Floats, Ints, Records, Tables
from .solver import Grid, Program, Work, inject, make_grid, make_program, make_work, run, settle


class Solution(NamedTuple):
    """N cases. The other fields mean nothing where `converged` is false."""

    converged: NDArray[np.bool_]  # (N,)
    voltage_pu: Floats  # (N, H)
    bus_voltage_pu: Floats  # (N, B, 1 or 3), NaN where unsupplied
    branch_loading: Floats  # (N, branches), 1 at rating
    losses_kw: Floats  # (N,)


class _Detail(NamedTuple):
    program: Program
    bus_voltage: Ints
    port_voltage: Ints
    port_current: Ints
    port_loading: Floats
    branch_ports: Ints


class PowerFlow:
    """A feeder made ready for the solver."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.grid = make_grid(feeder)
        self._detail = _Detail(
            make_program(feeder.detail),
            *(np.array(getattr(feeder, name)) for name in _Detail._fields[1:]),
        )
        self._bare_homes = grouped(np.zeros((1, feeder.n_homes), HOME))
        arguments = self.grid, make_work(self.grid, self.grid.core)
        bind(_fill_no_load, *arguments)(*arguments)

    def solve(self, injection_kva: NDArray[np.complex128], detail: bool = True) -> Solution:
        """Solve for constant powers (N, H), injection positive."""
        none = np.zeros(injection_kva.shape)
        powers = none, none, -injection_kva.real, injection_kva.imag
        return self._run(np.zeros(1, SETTINGS), self._bare_homes, powers, detail)

    def solve_homes(
        self,
        tables: Tables,
        load_kw: Floats,
        pv_kw: Floats,
        battery_kw: Floats,
        detail: bool = False,
    ) -> Solution:
        """Solve for the homes' powers (N, H), with their inverters responding as in a step."""
        powers = load_kw, pv_kw, battery_kw, np.zeros_like(load_kw)
        return self._run(tables.settings, tables.groups, powers, detail)

    def _run(
        self, settings: Records, homes: Records, parts: tuple[Floats, ...], detail: bool
    ) -> Solution:
        feeder, n = self.feeder, len(parts[0])
        if parts[0].shape != (n, feeder.n_homes):
            raise ValueError(f"Give powers as (cases, {feeder.n_homes} homes).")
        powers = np.zeros((len(parts), n, homes.shape[1] * LANES))
        for whole_groups, part in zip(powers, parts, strict=True):
            whole_groups[:, : feeder.n_homes] = part
        n_detail = n if detail else 0
        out = Solution(
            np.empty(n, dtype=bool),
            np.empty((n, feeder.n_homes)),
            np.full((n_detail, *feeder.bus_voltage.shape), np.nan),
            np.empty((n_detail, len(feeder.branch_kind))),
            np.empty(n_detail),
        )
        work = make_work(self.grid, self._detail.program)
        _solve(settings, homes, self.grid, self._detail, work, powers, out)
        return out


def solve(feeder: Feeder, injection_kva: NDArray[np.complex128]) -> Solution:
    return PowerFlow(feeder).solve(np.asarray(injection_kva))


@kernel
def _fill_no_load(grid: Grid, work: Work) -> None:
    run(grid.core, work.registers, len(grid.fixed_kva))
    for k in range(len(grid.fixed_kva)):
        for part in range(2):
            grid.no_load_pu[k, part] = work.registers[grid.terminal_voltage[k] + part, 0]


@kernel
def _solve(
    settings: Records,
    homes: Records,
    grid: Grid,
    detail: _Detail,
    work: Work,
    powers: Floats,  # (4, N, H): load kW, PV kW, battery kW, and further kvar injected
    out: Solution,
) -> None:
    n_cases, n_homes = out.voltage_pu.shape
    for first in range(0, n_cases, LANES):
        count = min(LANES, n_cases - first)
        for lane in range(LANES):
            n = first + min(lane, count - 1)
            for h in range(0, n_homes, LANES):
                plug.plug_in(
                    settings[0],
                    work.plugs,
                    work.scratch,
                    h,
                    lane,
                    group(homes, (0, h // LANES)),
                    read(powers, (0, n, h)),
                    read(powers, (1, n, h)),
                    read(powers, (2, n, h)),
                    read(powers, (3, n, h)),
                    spread(0.0),
                )
        settle(settings[0], grid, work)
        for lane in range(count):
            out.converged[first + lane] = work.failed[0, lane] == 0
            for h in range(n_homes):
                out.voltage_pu[first + lane, h] = work.plugs[h * plug.ROWS + plug.HOME_PU, lane]
        if len(out.losses_kw):
            _buses_and_branches(detail, work, len(grid.fixed_kva), first, count, out)


@inlined
def _buses_and_branches(
    detail: _Detail, work: Work, n_terminals: int, first: int, count: int, out: Solution
) -> None:
    x, scratch = work.registers, work.scratch
    inject(work, n_terminals)
    run(detail.program, x, n_terminals)
    for bus in range(detail.bus_voltage.shape[0]):
        for phase in range(detail.bus_voltage.shape[1]):
            at = 2 * detail.bus_voltage[bus, phase]
            if at >= 0:
                re, im = load(x, at), load(x, at + 1)
                store(scratch, 0, root(times_plus(re, re, im * im)))
                for lane in range(count):
                    out.bus_voltage_pu[first + lane, bus, phase] = scratch[0, lane]
    losses_kw = spread(0.0)
    for branch in range(len(detail.branch_ports) - 1):
        loading = spread(0.0)
        for port in range(detail.branch_ports[branch], detail.branch_ports[branch + 1]):
            v, i = 2 * detail.port_voltage[port], 2 * detail.port_current[port]
            re, im = load(x, i), load(x, i + 1)
            losses_kw = losses_kw + times_plus(load(x, v), re, load(x, v + 1) * im)
            loading = larger(root(times_plus(re, re, im * im)) * detail.port_loading[port], loading)
        store(scratch, 0, loading)
        for lane in range(count):
            out.branch_loading[first + lane, branch] = scratch[0, lane]
    store(scratch, 0, losses_kw)
    for lane in range(count):
        out.losses_kw[first + lane] = scratch[0, lane]
