"""Roll-outs, indicators, scores, plots and reports."""
