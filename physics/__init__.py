"""Feeder compilation and the compiled step: arrays in, arrays out."""
