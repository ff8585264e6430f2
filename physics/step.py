"""The step: action, battery, power flow, reward and observation, for a range of environments."""

import numpy as np
from numpy.typing import NDArray

from . import inverter as plug
from . import records as r
from .actions import battery_request_kw, curtail_request_kw
from .battery import clip, feasible_kw, next_soc
from .compiling import inlined, kernel
from .lanes import LANES
from .observation import observe, slide_windows, start_windows, true_kw
from .records import Floats, State, Tables
from .reward import bill_per_h, excess_pu, unused_pv_kw, voltage_cost_per_h
from .solver import Grid, Work, settle

BAD_ACTION = -1
_N_TERMS, _N_FLOWS = len(r.TERMS), len(r.FLOWS)


@kernel
def advance(
    tables: Tables,
    grid: Grid,
    state: State,
    work: Work,
    first_env: int,
    stop_env: int,
    only_starting: bool,
    action: Floats,  # (E, H, 2 or 3)
    home_terms: Floats,  # (E, H, TERMS)
    observation: NDArray[np.float32],  # (E, H, FEATURES)
    flows: Floats,  # (FLOWS, E, H)
    totals: Floats,  # (TERMS + 1, E): each term summed over the homes, then the reward
) -> int:
    """Step the running environments and start the starting ones; return how many ended.

    Nothing changes if an action is not finite.
    """
    bad = False
    for value in action.flat:
        bad |= value - value != 0
    if bad:
        return BAD_ACTION
    ended = 0
    for first in range(first_env, stop_env, LANES):
        count = min(LANES, stop_env - first)
        for lane in range(count):
            _dispatch(tables, state, work, first + lane, lane, only_starting, action, flows)
        if count < LANES:  # leftovers from another block could keep the iteration going
            for row in range(len(work.plugs)):
                for lane in range(count, LANES):
                    work.plugs[row, lane] = 0.0
        settle(tables.settings[0], grid, work)
        for lane in range(count):
            e = first + lane
            variant, episode = e % len(tables.homes), state.episodes[e]
            if episode.phase == r.RUNNING and not only_starting:
                _account(tables, state, work, e, lane, home_terms, flows, totals)
                episode.row += 1
                _measure(tables, state, e, variant)
                slide_windows(tables, state, e, variant)
                if work.failed[0, lane]:
                    episode.phase = r.FAILED
                elif episode.row == episode.stop_row:
                    episode.phase = r.TRUNCATED
                ended += episode.phase != r.RUNNING
            else:
                _stand(tables, state, work, e, lane, home_terms, flows, totals)
            observe(tables, state, e, variant, observation)
    return ended


@inlined
def _measure(tables: Tables, state: State, e: int, variant: int) -> None:
    row = state.episodes[e].row
    for h in range(state.homes.shape[1]):
        now = state.homes[e, h]
        now.load_kw, now.pv_kw = true_kw(tables, tables.homes[variant, h], row)


@inlined
def _dispatch(
    tables: Tables,
    state: State,
    work: Work,
    e: int,
    lane: int,
    only_starting: bool,
    action: Floats,
    flows: Floats,
) -> None:
    """Turn actions into feasible powers. An episode's first voltage is that of idle batteries."""
    settings, episode, variant = tables.settings[0], state.episodes[e], e % len(tables.homes)
    acting = episode.phase == r.RUNNING and not only_starting
    if episode.phase == r.STARTING:
        _measure(tables, state, e, variant)
    share, meter = tables.power_share[episode.row], settings.follow_meter
    for h in range(state.homes.shape[1]):
        home, now = tables.homes[variant, h], state.homes[e, h]
        pv_kw = min(now.pv_kw, home.inverter_kva)
        surplus_kw = pv_kw - now.load_kw
        battery_kw = curtail_kw = reactive = 0.0
        if acting:
            battery_kw = battery_request_kw(action[e, h, 0], surplus_kw, home.power_kw, meter)
            battery_kw = feasible_kw(home, battery_kw, now.soc, surplus_kw, share, settings.step_h)
            curtail_kw = curtail_request_kw(action[e, h, 1], pv_kw, surplus_kw - battery_kw, meter)
            if action.shape[2] > 2:
                reactive = clip(action[e, h, 2], -1.0, 1.0)
        export_kw = surplus_kw - battery_kw
        curtail_kw = clip(curtail_kw, export_kw - home.connection_kw, export_kw + home.connection_kw)
        pv_kw -= clip(curtail_kw, 0.0, pv_kw)
        flows[r.BATTERY_KW, e, h] = battery_kw
        plug.plug_in(work.plugs, h, lane, home, now.load_kw, pv_kw, battery_kw, reactive)


@inlined
def _account(
    tables: Tables,
    state: State,
    work: Work,
    e: int,
    lane: int,
    home_terms: Floats,
    flows: Floats,
    totals: Floats,
) -> None:
    """Book what was delivered."""
    settings, episode, variant = tables.settings[0], state.episodes[e], e % len(tables.homes)
    step_h, failed = settings.step_h, work.failed[0, lane] > 0
    buy, sell = tables.import_per_kwh[episode.row], tables.export_per_kwh[episode.row]
    failure = settings.failure_per_step * (episode.stop_row - episode.row) if failed else 0.0
    for h in range(state.homes.shape[1]):
        home, now, at = tables.homes[variant, h], state.homes[e, h], h * plug.ROWS
        battery_kw = flows[r.BATTERY_KW, e, h]
        if failed:  # the last solved voltage stands
            pv_kw, kvar = work.plugs[at + plug.PV_OFFERED_KW, lane], 0.0
        else:
            pv_kw = work.plugs[at + plug.PV_OUT_KW, lane]
            kvar = work.plugs[at + plug.PV_OUT_KVAR, lane]
            now.voltage_pu = work.plugs[at + plug.HOME_PU, lane]
        grid_kw, curtailed_kw = now.load_kw - pv_kw + battery_kw, now.pv_kw - pv_kw
        now.grid_kw = grid_kw
        now.soc = next_soc(home, now.soc, battery_kw, step_h)

        flows[r.LOAD_KW, e, h] = now.load_kw
        flows[r.PV_KW, e, h] = now.pv_kw
        flows[r.CURTAILED_KW, e, h] = curtailed_kw
        flows[r.GRID_KW, e, h] = grid_kw
        flows[r.SOC, e, h] = now.soc
        flows[r.VOLTAGE_PU, e, h] = now.voltage_pu
        flows[r.REACTIVE_KVAR, e, h] = kvar

        unused_kw = unused_pv_kw(home, grid_kw, curtailed_kw)
        voltage_cost = voltage_cost_per_h(
            excess_pu(settings, now.voltage_pu),
            settings.voltage_per_pu_h,
            settings.voltage_doubling_pu,
        )
        home_terms[e, h, r.BILL] = -step_h * settings.bill * bill_per_h(grid_kw, buy, sell)
        home_terms[e, h, r.UNUSED_PV] = -step_h * settings.unused_pv_per_kwh * unused_kw
        home_terms[e, h, r.VOLTAGE] = -step_h * voltage_cost
        home_terms[e, h, r.WEAR] = step_h * settings.wear_per_kwh * min(battery_kw, 0.0)
        home_terms[e, h, r.FAILURE] = -failure
    reward = 0.0
    for term in range(_N_TERMS):
        total = 0.0
        for h in range(state.homes.shape[1]):
            total += home_terms[e, h, term]
        totals[term, e] = total
        reward += total
    totals[_N_TERMS, e] = reward


@inlined
def _stand(
    tables: Tables,
    state: State,
    work: Work,
    e: int,
    lane: int,
    home_terms: Floats,
    flows: Floats,
    totals: Floats,
) -> None:
    """Start an episode, or leave one alone. No time passes, so powers and reward are 0."""
    episode, variant = state.episodes[e], e % len(tables.homes)
    for h in range(state.homes.shape[1]):
        now, at = state.homes[e, h], h * plug.ROWS
        if episode.phase == r.STARTING:
            now.soc = tables.homes[variant, h].soc_initial
            now.voltage_pu = 1.0 if work.failed[0, lane] else work.plugs[at + plug.HOME_PU, lane]
            now.grid_kw = now.load_kw - work.plugs[at + plug.PV_OFFERED_KW, lane]
        for flow in range(_N_FLOWS):
            flows[flow, e, h] = 0.0
        flows[r.SOC, e, h], flows[r.VOLTAGE_PU, e, h] = now.soc, now.voltage_pu
        for term in range(_N_TERMS):
            home_terms[e, h, term] = 0.0
    for term in range(_N_TERMS + 1):
        totals[term, e] = 0.0
    if episode.phase == r.STARTING:
        start_windows(tables, state, e, variant)
        episode.phase = r.RUNNING
