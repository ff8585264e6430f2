"""Bundled scenarios and agent hyperparameters, as YAML."""
