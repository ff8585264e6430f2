"""A modelled day-ahead price that follows the bundled weather."""

import pandas as pd


def price_eur_per_mwh(drivers: pd.DataFrame) -> pd.Series:
    """The modelled price, linear in the residual load."""
    residual = (
        0.2 * (drivers.households + drivers.business - drivers.pv * 0.6) - 0.25 * drivers.wind
    )
    return 95 + 48 * (residual - residual.mean()) / residual.std()
