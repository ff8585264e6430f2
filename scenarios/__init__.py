"""The scenario model, time series, tariffs, forecasts, readers and bundled data."""
