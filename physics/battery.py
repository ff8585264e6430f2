"""The battery and its limits. Powers are on the AC side, and charging is positive."""

from .compiling import inlined
from .lane_access import Group
from .lanes import Lanes, clip, if_above, larger, smaller


@inlined
def feasible_kw(
    home: Group, request_kw: Lanes, soc: Lanes, surplus_kw: Lanes, share: float, step_h: float
) -> Lanes:
    """What the battery delivers of a request, within its rating, charge and the connection."""
    rated_kw, capacity_kw = home.power_kw * share, home.capacity_kwh * (1 / step_h)
    room_kw = (home.soc_max - soc) * capacity_kw / home.charge_efficiency
    stored_kw = (soc - home.soc_min) * capacity_kw * home.discharge_efficiency
    charge_kw = clip(home.connection_kw + surplus_kw, 0.0, smaller(rated_kw, room_kw))
    discharge_kw = clip(home.connection_kw - surplus_kw, 0.0, smaller(rated_kw, stored_kw))
    return clip(request_kw, 0.0 - discharge_kw, charge_kw)


@inlined
def next_soc(home: Group, soc: Lanes, battery_kw: Lanes, step_h: float) -> Lanes:
    charged_kw = battery_kw * home.charge_efficiency
    stored_kw = if_above(battery_kw, 0.0, charged_kw, battery_kw / home.discharge_efficiency)
    soc = soc + stored_kw * step_h / larger(home.capacity_kwh, 1e-300)
    return clip(soc, home.soc_min, home.soc_max)  # only rounding can leave the window
