"""The reward's terms for one home and one step, in currency."""

from .compiling import inlined
from .lane_access import Group
from .lanes import Lanes, if_above, larger
from .records import Record


@inlined
def bill_per_h(grid_kw: Lanes, import_per_kwh: float, export_per_kwh: float) -> Lanes:
    return grid_kw * if_above(grid_kw, 0.0, import_per_kwh, export_per_kwh)


@inlined
def unused_pv_kw(home: Group, grid_kw: Lanes, curtailed_kw: Lanes) -> Lanes:
    """All export counts, so that passing PV through the battery does not escape the price."""
    return if_above(home.pv_kwp, 0.0, larger(0.0 - grid_kw, 0.0) + curtailed_kw, 0.0)


@inlined
def excess_pu(settings: Record, voltage_pu: Lanes) -> Lanes:
    return larger(larger(voltage_pu - settings.v_max_pu, settings.v_min_pu - voltage_pu), 0.0)


@inlined
def voltage_cost_per_h(excess: Lanes, per_pu_h: float, doubling_pu: float) -> Lanes:
    """Grows faster than the excess, so that a long small violation beats a short large one."""
    return per_pu_h * excess * (1.0 + excess * (1 / doubling_pu))
