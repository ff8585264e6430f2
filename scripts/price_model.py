"""A modelled day-ahead price that follows the bundled weather, with Germany's 2023 statistics.

Each hour gets a scarcity: demand less PV and wind, plus a daily pattern and noise. The hours are
ranked by it, and the rank is looked up on a price duration curve. So the curve decides how often
a price occurs, and the weights decide when.
"""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.signal import lfilter

SEED = 2023

# (share of hours that are cheaper, EUR/MWh): a rounded outline of 2023. It is flat around zero,
# where renewables stop bidding, and leaves out that year's few most extreme hours.
DURATION_CURVE = (
    (0.0, -150), (0.001, -90), (0.004, -20), (0.01, -5), (0.0343, 0), (0.05, 1), (0.075, 8),
    (0.1, 23), (0.15, 52), (0.2, 68), (0.25, 76), (0.5, 97.5), (0.75, 121), (0.9, 146),
    (0.95, 165), (0.99, 207), (0.999, 270), (1.0, 350),
)  # fmt: skip

# Statistic: (Germany 2023, the miss that costs 1 in the fit). Prices are in EUR/MWh.
TARGETS = {
    "mean": (95, 0.5),
    "standard deviation": (48, 0.5),
    "negative hours": (301, 5),
    "mean daily range": (98, 0.5),
    "weekday mean": (103, 0.5),
    "weekend mean": (75, 0.5),
    "mean at 13:00": (69, 0.5),
    "mean at 19:00": (135, 0.5),
    "autocorrelation at 1 h": (0.94, 0.002),
    "autocorrelation at 24 h": (0.64, 0.005),
    # Without these the fit meets the others with days of the wrong shape.
    "Sunday mean": (70, 1.5),
    "mean at 00:00": (88, 1.5),
    "mean at 03:00": (77, 1.5),
    "mean at 05:00": (83, 1.5),
    "mean at 06:00": (101, 1.5),
    "mean at 07:00": (115, 1.5),
    "mean at 08:00": (116, 1.5),
    "mean at 09:00": (104, 1.5),
    "mean at 10:00": (91, 1.5),
    "mean at 12:00": (76, 1.5),
    "mean at 14:00": (69, 1.5),
    "mean at 16:00": (89, 1.5),
    "mean at 18:00": (124, 1.5),
    "mean at 20:00": (127, 1.5),
    "mean at 21:00": (114, 1.5),
    "mean at 22:00": (106, 1.5),
    "winter mean at 03:00": (74, 3),
    "winter mean at 08:00": (126, 3),
    "winter mean at 10:00": (115, 3),
    "winter mean at 13:00": (102, 3),
    "winter mean at 15:00": (111, 3),
    "winter mean at 18:00": (134, 3),
    "winter mean at 20:00": (114, 3),
    "winter mean at 23:00": (89, 3),
    "summer mean at 03:00": (81, 3),
    "summer mean at 08:00": (104, 3),
    "summer mean at 10:00": (74, 3),
    "summer mean at 13:00": (44, 3),
    "summer mean at 20:00": (134, 3),
}

# From `build_profiles.py --calibrate`; fixed here so that a build does not depend on the optimiser.
WEIGHTS = {
    "households": 0.355,
    "business": 0.043,
    "winter": 0.147,
    "weekend": -0.69,
    "cos 1": -0.385,
    "sin 1": -0.143,
    "cos 2": -0.021,
    "sin 2": -0.172,
    "cos 3": -0.002,
    "sin 3": 0.041,
    "cos 4": 0.042,
    "sin 4": 0.064,
    "cos 5": -0.021,
    "sin 5": -0.018,
    "winter cos 1": -0.115,
    "winter sin 1": 0.138,
    "winter cos 2": -0.061,
    "winter sin 2": 0.034,
    "fast noise": 0.183,
}
# Wind sets the scale, and German PV yields about 0.4 of its energy. The statistics cannot tell PV
# from the daily pattern or slow noise from wind, so these are not fitted.
FIXED_WEIGHTS = {"wind": -1.0, "pv": -0.4, "slow noise": 0.4}


def scarcity_terms(drivers: pd.DataFrame) -> pd.DataFrame:
    """The hourly series whose weighted sum is the scarcity."""
    rng = np.random.default_rng(SEED)
    clock = pd.DatetimeIndex(drivers.index)
    terms = drivers.copy()
    # A country's PV is steadier than that of two sites, so blend in the month's usual day.
    usual_pv = drivers.pv.groupby(clock.tz_convert("UTC").hour).transform(
        lambda days: days.rolling(31, center=True, min_periods=1).mean()
    )
    terms["pv"] = 0.6 * drivers.pv + 0.4 * usual_pv
    # Fuel prices and heating demand follow the season.
    terms["winter"] = np.cos(2 * np.pi * (clock.dayofyear - 15) / 366)
    # Industry, ramping and trade have patterns that standard load profiles lack.
    terms["weekend"] = (clock.dayofweek >= 5).astype(float)
    for cycles in range(1, 6):
        terms[f"cos {cycles}"] = np.cos(2 * np.pi * cycles * clock.hour / 24)
        terms[f"sin {cycles}"] = np.sin(2 * np.pi * cycles * clock.hour / 24)
    # The peaks move with sunrise and sunset.
    for wave in ("cos 1", "sin 1", "cos 2", "sin 2"):
        terms[f"winter {wave}"] = terms["winter"] * terms[wave]
    terms["slow noise"] = _noise(rng, len(clock), memory_h=240)  # fuel prices and outages
    terms["fast noise"] = _noise(rng, len(clock), memory_h=3)
    return terms


def price_eur_per_mwh(drivers: pd.DataFrame) -> pd.Series:
    """The modelled price from hourly `households`, `business`, `pv` and `wind`, each of mean 1."""
    return _price(scarcity_terms(drivers), WEIGHTS)


def statistics(price: pd.Series) -> dict[str, float]:
    """The statistics named in TARGETS, of an hourly price indexed by German clock time."""
    clock = pd.DatetimeIndex(price.index)
    days = price.groupby(clock.dayofyear)
    found = {
        "mean": price.mean(),
        "standard deviation": price.std(),
        "negative hours": (price.round(2) < 0).sum(),
        "mean daily range": (days.max() - days.min()).mean(),
        "weekday mean": price[clock.dayofweek < 5].mean(),
        "weekend mean": price[clock.dayofweek >= 5].mean(),
        "Sunday mean": price[clock.dayofweek == 6].mean(),
        "autocorrelation at 1 h": price.autocorr(1),
        "autocorrelation at 24 h": price.autocorr(24),
    }
    for season, months in {
        "": range(1, 13),
        "winter ": (12, 1, 2),
        "summer ": (5, 6, 7, 8),
    }.items():
        chosen = clock.month.isin(months)
        for hour, mean in price[chosen].groupby(clock.hour[chosen]).mean().items():
            found[f"{season}mean at {hour:02}:00"] = mean
    return {name: float(found[name]) for name in TARGETS}


def calibrate(drivers: pd.DataFrame) -> dict[str, float]:
    """The weights that bring the statistics closest to TARGETS."""
    terms = scarcity_terms(drivers)
    free = [name for name in terms.columns if name not in FIXED_WEIGHTS]
    target, tolerance = np.array(list(TARGETS.values())).T
    guess = {"households": 0.5, "business": 1.0, "fast noise": 0.1}

    def misses(weights: np.ndarray) -> np.ndarray:
        found = statistics(_price(terms, dict(zip(free, weights, strict=True))))
        return (np.array(list(found.values())) - target) / tolerance

    def slopes(weights: np.ndarray) -> np.ndarray:
        # Ranks move in jumps, so the differences need a wide step.
        steps = 0.01 * np.eye(len(weights))
        return np.array([misses(weights + h) - misses(weights - h) for h in steps]).T / 0.02

    start = [guess.get(name, 0.0) for name in free]
    lowest = [0.0 if name in ("households", "business", "fast noise") else -np.inf for name in free]
    fit = least_squares(misses, start, slopes, bounds=(lowest, np.inf), max_nfev=25)
    return {name: round(float(weight), 3) for name, weight in zip(free, fit.x, strict=True)}


def _price(terms: pd.DataFrame, weights: dict[str, float]) -> pd.Series:
    scarcity = terms @ pd.Series(weights | FIXED_WEIGHTS)
    share_cheaper = (scarcity.rank() - 0.5) / len(scarcity)
    return pd.Series(np.interp(share_cheaper, *np.array(DURATION_CURVE).T), terms.index)


def _noise(rng: np.random.Generator, hours: int, memory_h: float) -> np.ndarray:
    """First-order autoregressive noise with mean 0 and standard deviation 1."""
    noise = lfilter([1.0], [1.0, -np.exp(-1 / memory_h)], rng.standard_normal(hours))
    return (noise - noise.mean()) / noise.std()
