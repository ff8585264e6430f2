"""Small scenarios whose numbers can be worked out by hand."""

import numpy as np
import pandas as pd

import prosumer_gym as pg

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1}


def series_scenario(
    load_kw,
    pv_kw,
    spot=None,
    *,
    kwp=10,
    battery=None,
    connection_kw=None,
    start="2023-06-05",
    step_minutes=60,
    base="single-home",
    **overrides,
):
    """Homes that follow these lists, in UTC, for one episode that is split `all`.

    The battery has 10 kWh and 5 kW, is lossless and starts empty, unless `battery` says otherwise.
    The tariff is A (0.30 and 0.08), or with `spot` C with equal import and export prices.
    """
    index = pd.date_range(start, periods=len(load_kw), freq=f"{step_minutes}min", tz="UTC")

    def spec(values, unit):
        data = pd.Series(np.asarray(values, dtype=float), index)
        return {"data": data, "unit": unit, "stamp": "start"}

    home = {
        "load": {"series": spec(load_kw, "kW"), "tan_phi": 0},
        "pv": {"series": spec(pv_kw, "kW"), "kwp": kwp},
        "battery": {"capacity_kwh": 10, "power_kw": 5, **LOSSLESS, **(battery or {})},
        "connection_kw": connection_kw,
    }
    tariff = "A" if spot is None else {"kind": "C", "import_factor": 1, "fee_per_kwh": 0}
    if spot is not None:
        tariff["spot"] = spec(spot, "EUR/kWh")
        tariff |= overrides.pop("tariff", {})
    settings = {
        "home_types": {"small": home},
        "tariff": tariff,
        "forecast": "perfect",
        "zone": "UTC",
        "step_minutes": step_minutes,
        "episode_hours": len(load_kw) * step_minutes / 60,
    }
    return pg.load_scenario(base, **{**settings, **overrides})
