"""The `prosumer-gym` command. Commands parse, call and print, and import what they call late."""

from .app import main

__all__ = ["main"]
