"""The reward's terms for one home and one step, in currency."""

from .compiling import inlined
from .records import Record


@inlined
def bill_per_h(grid_kw: float, import_per_kwh: float, export_per_kwh: float) -> float:
    return grid_kw * (import_per_kwh if grid_kw > 0 else export_per_kwh)


@inlined
def unused_pv_kw(home: Record, grid_kw: float, curtailed_kw: float) -> float:
    """All export counts, so that passing PV through the battery does not escape the price."""
    return max(-grid_kw, 0.0) + curtailed_kw if home.pv_kwp > 0 else 0.0


@inlined
def excess_pu(settings: Record, voltage_pu: float) -> float:
    return float(max(voltage_pu - settings.v_max_pu, settings.v_min_pu - voltage_pu, 0.0))


@inlined
def voltage_cost_per_h(excess: float, per_pu_h: float, doubling_pu: float) -> float:
    """Grows faster than the excess, so that a long small violation beats a short large one."""
    return per_pu_h * excess * (1 + excess / doubling_pu)
