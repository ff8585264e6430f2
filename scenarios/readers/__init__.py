"""Read meter, inverter and price exports into regular series in UTC."""

from .options import OPTIONS
from .reading import Reading, read, read_series
from .resampling import resample

__all__ = ["OPTIONS", "Reading", "read", "read_series", "resample"]
