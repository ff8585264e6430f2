"""The battery and its limits. Powers are on the AC side, and charging is positive."""

from .compiling import inlined
from .records import Record


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def feasible_kw(
    home: Record, request_kw: float, soc: float, surplus_kw: float, share: float, step_h: float
) -> float:
    """What the battery delivers of a request, within its rating, charge and the connection."""
    if request_kw > 0:
        room_kw = (home.soc_max - soc) * home.capacity_kwh / (home.charge_efficiency * step_h)
        most_kw = min(home.power_kw * share, room_kw, home.connection_kw + surplus_kw)
        return min(request_kw, max(most_kw, 0.0))
    stored_kw = (soc - home.soc_min) * home.capacity_kwh * home.discharge_efficiency / step_h
    most_kw = min(home.power_kw * share, stored_kw, home.connection_kw - surplus_kw)
    return 0.0 - min(-request_kw, max(most_kw, 0.0))


@inlined
def next_soc(home: Record, soc: float, battery_kw: float, step_h: float) -> float:
    if battery_kw > 0:
        soc += battery_kw * step_h * home.charge_efficiency / home.capacity_kwh
    elif battery_kw < 0:
        soc += battery_kw * step_h / (home.discharge_efficiency * home.capacity_kwh)
    return clip(soc, home.soc_min, home.soc_max)  # only rounding can leave the window
