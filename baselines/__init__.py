"""The published strategies, a forecast MPC and the optimum, as policies."""

from .policy import make
from .registry import names, register
from .view import View

__all__ = ["View", "make", "names", "register"]
