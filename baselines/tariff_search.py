"""The tariff paper's search for two cost thresholds, without a solver.

A threshold matters only through the hours that pass it. So the hours are ranked by cost, equal
costs in order of time, and a threshold is a count of hours. Every pair of counts is simulated.
"""

from ..physics.compiling import inlined, kernel
from ..physics.records import Floats, Ints, Record, Records

MOST_HOURS = 26  # a day on which the clock goes back, begun within an hour
FOLLOW, CHARGE, DISCHARGE = range(3)
MODE, RESERVE_KWH = range(2)  # rows of a plan
HOURS, IMPORT_PER_KWH, EXPORT_PER_KWH = range(3)  # rows of `market`

# Rows of the scratch table. The first are by hour; the rest by count of discharging hours.
_COST, _CHARGE_RANK, _DISCHARGE_RANK, _ENERGY, _BILL, _RESERVE = range(6)
SCRATCH_SHAPE = (_RESERVE + MOST_HOURS + 1, MOST_HOURS + 1)
_SHORTFALL_PER_KWH = 1e6  # meeting the end condition comes before any saving
_GAIN = 1e-9  # a smaller one is rounding, and the pair with fewer forced hours stays


@kernel
def search(
    surplus_kw: Floats,  # (E, H, MOST_HOURS)
    market: Floats,  # (E, 3, MOST_HOURS): each hour's length and prices
    counts: Ints,  # (E,) hours to plan; 0 skips the environment
    batteries: Records,  # (E, H)
    end_kwh: Floats,  # (E, H) the least energy at the end
    plans: Floats,  # (E, H, 2, MOST_HOURS): each hour's mode, and the energy to keep after it
    scratch: Floats,
) -> None:
    for e in range(len(counts)):
        n = counts[e]
        for h in range(batteries.shape[1] if n else 0):
            battery, day_kw, end = batteries[e, h], surplus_kw[e, h, :n], end_kwh[e, h]
            if battery.usable_kwh * battery.power_kw == 0:
                continue
            _rank(day_kw, market[e], battery.power_kw, scratch, _CHARGE_RANK)
            _rank(day_kw, market[e], -battery.power_kw, scratch, _DISCHARGE_RANK)
            least, best_charging, best_discharging = 1e300, 0, 0
            for charging in range(n + 1):
                _simulate(day_kw, market[e], battery, end, charging, scratch)
                for discharging in range(n + 1):
                    shortfall_kwh = max(end - scratch[_ENERGY, discharging] - _GAIN, 0.0)
                    cost = scratch[_BILL, discharging] + _SHORTFALL_PER_KWH * shortfall_kwh
                    if cost < least - _GAIN:
                        least, best_charging, best_discharging = cost, charging, discharging
            _simulate(day_kw, market[e], battery, end, best_charging, scratch)
            for t in range(n):
                mode = DISCHARGE if scratch[_DISCHARGE_RANK, t] < best_discharging else FOLLOW
                plans[e, h, MODE, t] = CHARGE if scratch[_CHARGE_RANK, t] < best_charging else mode
                plans[e, h, RESERVE_KWH, t] = scratch[_RESERVE + t + 1, best_discharging]


@inlined
def _cost_per_h(grid_kw: float, buy: float, sell: float) -> float:
    return grid_kw * (buy if grid_kw > 0 else sell)


@inlined
def _rank(surplus_kw: Floats, market: Floats, battery_kw: float, scratch: Floats, row: int) -> None:
    """Block B: each hour's cost with the battery at `battery_kw`, as its place from the lowest."""
    cost = scratch[_COST]
    for t in range(len(surplus_kw)):
        buy, sell = market[IMPORT_PER_KWH, t], market[EXPORT_PER_KWH, t]
        cost[t] = _cost_per_h(battery_kw - surplus_kw[t], buy, sell)
    for t in range(len(surplus_kw)):
        scratch[row, t] = 0
        for other in range(len(surplus_kw)):
            tied = abs(cost[other] - cost[t]) <= _GAIN
            scratch[row, t] += other < t if tied else cost[other] < cost[t]


@inlined
def _moves_kwh(
    surplus_kw: float, hours: float, battery: Record, charges: bool
) -> tuple[float, float]:
    """Blocks D and E: what an hour adds to the battery if it does not discharge, and if it does."""
    most_kw = min(max(battery.connection_kw + surplus_kw, 0.0), battery.power_kw)
    least_kw = -min(max(battery.connection_kw - surplus_kw, 0.0), battery.power_kw)
    kw = most_kw if charges else min(max(surplus_kw, least_kw), most_kw)
    kwh = hours * (kw * battery.charge_efficiency if kw > 0 else kw / battery.discharge_efficiency)
    return kwh, kwh if charges else hours * least_kw / battery.discharge_efficiency


@inlined
def _simulate(
    surplus_kw: Floats,
    market: Floats,
    battery: Record,
    end_kwh: float,
    charging: int,
    scratch: Floats,
) -> None:
    """Blocks F to I for one count of charging hours, and every count of discharging hours."""
    n, energy, bill = len(surplus_kw), scratch[_ENERGY], scratch[_BILL]
    for d in range(n + 1):
        energy[d], bill[d], scratch[_RESERVE + n, d] = battery.energy_kwh, 0.0, end_kwh
    # The end condition limits the inverter too: keep what later hours will not put back.
    for t in range(n - 1, -1, -1):
        hours, rank = market[HOURS, t], scratch[_DISCHARGE_RANK, t]
        usual, forced = _moves_kwh(
            surplus_kw[t], hours, battery, scratch[_CHARGE_RANK, t] < charging
        )
        before, after = scratch[_RESERVE + t], scratch[_RESERVE + t + 1]
        for d in range(n + 1):
            before[d] = max(after[d] - max(forced if rank < d else usual, 0.0), 0.0)
    drawn, delivered = 1 / battery.charge_efficiency, battery.discharge_efficiency
    usable_kwh = battery.usable_kwh
    for t in range(n):
        hours, rank = market[HOURS, t], scratch[_DISCHARGE_RANK, t]
        usual, forced = _moves_kwh(
            surplus_kw[t], hours, battery, scratch[_CHARGE_RANK, t] < charging
        )
        buy, sell = market[IMPORT_PER_KWH, t], market[EXPORT_PER_KWH, t]
        surplus_kwh, reserve = surplus_kw[t] * hours, scratch[_RESERVE + t + 1]
        for d in range(n + 1):
            wanted_kwh = energy[d] + (forced if rank < d else usual)
            moved_kwh = min(max(wanted_kwh, min(reserve[d], energy[d])), usable_kwh) - energy[d]
            energy[d] += moved_kwh
            grid_kwh = moved_kwh * (drawn if moved_kwh > 0 else delivered) - surplus_kwh
            bill[d] += _cost_per_h(grid_kwh, buy, sell)
