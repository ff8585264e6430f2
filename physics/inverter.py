"""The PV inverter's response to voltage, for a block of environments at once."""

from .compiling import inlined
from .lanes import Lanes, larger, load, root, smaller, store
from .records import Floats, Record

# Rows of the `plugs` table, which has ROWS of them for each home. Injection is positive.
(
    OTHER_KW,  # load and battery
    OTHER_KVAR,
    PV_OFFERED_KW,
    PV_LEAST_KW,  # volt-watt stops here, or the home would import past its connection limit
    KWP,
    KVA,
    ASKED_KVAR,
    TAN_FIXED,
    TAN_BY_POWER,
    TAN_BY_VOLTAGE,
    SENSED_PU,  # the voltage that the inverter acts on
    PV_OUT_KW,
    PV_OUT_KVAR,
    HOME_PU,
) = range(14)
ROWS = 14


@inlined
def plug_in(
    plugs: Floats,
    h: int,
    lane: int,
    home: Record,
    load_kw: float,
    pv_kw: float,
    battery_kw: float,
    reactive_action: float,
) -> None:
    at = h * ROWS
    plugs[at + OTHER_KW, lane] = -load_kw - battery_kw
    plugs[at + OTHER_KVAR, lane] = -load_kw * home.load_tan_phi
    plugs[at + PV_OFFERED_KW, lane] = pv_kw
    plugs[at + PV_LEAST_KW, lane] = load_kw + battery_kw - home.connection_kw
    plugs[at + KWP, lane] = home.pv_kwp
    plugs[at + KVA, lane] = home.inverter_kva
    plugs[at + ASKED_KVAR, lane] = reactive_action * home.tan_by_action * home.pv_kwp
    plugs[at + TAN_FIXED, lane] = home.tan_fixed
    plugs[at + TAN_BY_POWER, lane] = home.tan_by_power
    plugs[at + TAN_BY_VOLTAGE, lane] = home.tan_by_voltage


@inlined
def _ramp(value: Lanes, start: float, end: float) -> Lanes:
    return smaller(larger((value - start) * (1 / (end - start)), 0.0), 1.0)


@inlined
def respond(settings: Record, plugs: Floats, h: int) -> None:
    """Set the inverter's output from the voltage that it senses. Active power has priority."""
    at = h * ROWS
    sensed_pu, kwp = load(plugs, at + SENSED_PU), load(plugs, at + KWP)
    kw = load(plugs, at + PV_OFFERED_KW)
    if settings.volt_watt:
        cut = _ramp(sensed_pu, settings.watt_start_pu, settings.watt_full_pu)
        cap_kw = larger(kwp, kw) * (1.0 - (1 - settings.watt_min_share) * cut)
        kw = smaller(kw, larger(cap_kw, load(plugs, at + PV_LEAST_KW)))
    by_power = _ramp(kw / larger(kwp, 1e-12), 0.5, 1.0)
    by_voltage = _ramp(sensed_pu, settings.q_start_pu, settings.q_full_pu)
    tan_phi = (
        load(plugs, at + TAN_FIXED)
        + load(plugs, at + TAN_BY_POWER) * by_power
        + load(plugs, at + TAN_BY_VOLTAGE) * by_voltage
    )
    kva = load(plugs, at + KVA)
    most_kvar = root(larger(kva * kva - kw * kw, 0.0))
    kvar = load(plugs, at + ASKED_KVAR) - kw * tan_phi
    store(plugs, at + PV_OUT_KW, kw)
    store(plugs, at + PV_OUT_KVAR, smaller(larger(kvar, 0.0 - most_kvar), most_kvar))
