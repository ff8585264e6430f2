"""Actions in [-1, 1] as kW, and back.

In meter mode the things a battery is mostly wanted for are bands, not points, so that an
exploring agent hits them. Going up from 0 the battery follows the meter, then discharges less and
less, holds, and then charges more and more. Going down mirrors that.
"""

from .battery import clip, feasible_kw
from .compiling import inlined, kernel
from .records import Floats, State, Tables

FOLLOW_END = 0.25
HOLD_START = 0.55
HOLD_END = 0.7
EXPORT_END = 0.8  # curtailment up to here takes only from the export


@inlined
def _ramp(value: float, start: float, end: float) -> float:
    return clip((value - start) * (1 / (end - start)), 0.0, 1.0)


@inlined
def battery_request_kw(action: float, surplus_kw: float, power_kw: float, meter: int) -> float:
    if not meter:
        return clip(action, -1.0, 1.0) * power_kw
    sign = 1.0 if action > 0 else -1.0
    follow_kw = sign * clip(surplus_kw, -power_kw, power_kw)
    against_kw, along_kw = min(follow_kw, 0.0), max(follow_kw, 0.0)
    against_kw *= 1 - _ramp(abs(action), FOLLOW_END, HOLD_START)
    along_kw += (power_kw - along_kw) * _ramp(abs(action), HOLD_END, 1.0)
    return sign * (against_kw + along_kw)


@inlined
def curtail_request_kw(action: float, pv_kw: float, export_kw: float, meter: int) -> float:
    if not meter:
        return clip(action, 0.0, 1.0) * pv_kw
    export_kw = clip(export_kw, 0.0, pv_kw)
    return export_kw * _ramp(action, 0.0, EXPORT_END) + (pv_kw - export_kw) * _ramp(
        action, EXPORT_END, 1.0
    )


@inlined
def _battery_action(battery_kw: float, surplus_kw: float, power_kw: float, meter: int) -> float:
    if power_kw == 0:
        return 0.0
    battery_kw = clip(battery_kw, -power_kw, power_kw)
    if not meter:
        return battery_kw / power_kw
    follow_kw = clip(surplus_kw, -power_kw, power_kw)
    if battery_kw == follow_kw:
        return 0.0
    sign = 1.0 if battery_kw > follow_kw else -1.0
    battery_kw, follow_kw = sign * battery_kw, sign * follow_kw
    if battery_kw == 0:
        return sign * (HOLD_START + HOLD_END) / 2
    if battery_kw < 0:
        return sign * (HOLD_START - (HOLD_START - FOLLOW_END) * battery_kw / follow_kw)
    along_kw = max(follow_kw, 0.0)
    return sign * (HOLD_END + (1 - HOLD_END) * (battery_kw - along_kw) / (power_kw - along_kw))


@inlined
def _curtail_action(curtail_kw: float, pv_kw: float, export_kw: float, meter: int) -> float:
    curtail_kw = min(curtail_kw, pv_kw)
    if curtail_kw <= 0:
        return -0.5  # well inside "none", so that imitating it tolerates error
    if not meter:
        return curtail_kw / pv_kw
    export_kw = clip(export_kw, 0.0, pv_kw)
    if curtail_kw <= export_kw:
        return EXPORT_END * curtail_kw / export_kw
    return EXPORT_END + (1 - EXPORT_END) * (curtail_kw - export_kw) / (pv_kw - export_kw)


@kernel
def encode(
    tables: Tables,
    state: State,
    battery_kw: Floats,
    curtail_kw: Floats,
    action: Floats,
    delivered_kw: Floats,
) -> None:
    """Fill `action` (E, H, 2 or 3) with what asks for these powers, and `delivered_kw` (E, H)."""
    settings = tables.settings[0]
    meter = settings.follow_meter
    for e in range(action.shape[0]):
        share = tables.power_share[state.episodes[e].row]
        for h in range(action.shape[1]):
            home, now = tables.homes[e % len(tables.homes), h], state.homes[e, h]
            pv_kw = min(now.pv_kw, home.inverter_kva)
            surplus_kw = pv_kw - now.load_kw
            kw = feasible_kw(home, battery_kw[e, h], now.soc, surplus_kw, share, settings.step_h)
            delivered_kw[e, h] = kw
            action[e, h, 0] = _battery_action(battery_kw[e, h], surplus_kw, home.power_kw, meter)
            beyond_clipping_kw = curtail_kw[e, h] - (now.pv_kw - pv_kw)
            action[e, h, 1] = _curtail_action(beyond_clipping_kw, pv_kw, surplus_kw - kw, meter)
