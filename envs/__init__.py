"""Gymnasium, vector and PettingZoo faces over the one simulator."""
