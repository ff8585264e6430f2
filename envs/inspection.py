"""Looking into an environment: its scenario, its layout, and the grid at the last step."""

from typing import Any

import numpy as np
import pandas as pd
from gymnasium import error

from ..physics import records as r
from ..physics.feeder import LINE, TRANSFORMER
from ..physics.powerflow import Solution
from ..scenarios.model import Scenario
from .batch import Batch


class Inspection:
    """`env` picks one environment of a batch."""

    _batch: Batch

    @property
    def scenario(self) -> Scenario:
        return self._batch.world.scenario

    @property
    def feature_names(self) -> tuple[str, ...]:
        """What each home observes, in order."""
        return self.scenario.observation

    def homes(self) -> pd.DataFrame:
        """The homes that the agent runs, in the order of observation, action and `info`."""
        world = self._batch.world
        sizes = ("pv_kwp", "capacity_kwh", "power_kw", "soc_min", "soc_max", "connection_kw")
        columns = {
            "type": world.type_names,
            "bus": world.feeder.home_bus,
            "phase": np.array(["a", "b", "c", "abc"])[world.feeder.home_phase],
            "distance_m": world.feeder.home_distance_m,
            **{name: world.tables.homes[0][name] for name in sizes},
        }
        return pd.DataFrame(columns).rename_axis("home").iloc[self._batch.homes]

    def time(self, env: int = 0) -> pd.Timestamp:
        """The local time at which the next step starts."""
        return self._batch.world.timeline.local(self._batch.sim.state.episodes["row"][env])

    def bus_voltages(self, env: int = 0) -> "pd.Series[float] | pd.DataFrame":
        """Voltages of the last step in p.u. by pandapower bus index; NaN where unsupplied.

        In a three-phase flow there is one column for each of the phases a, b and c.
        """
        feeder = self._batch.world.feeder
        values, index = self._solved(env).bus_voltage_pu[0], pd.Index(feeder.bus_index, name="bus")
        if feeder.three_phase:
            return pd.DataFrame(values, index, columns=["a", "b", "c"])
        return pd.Series(values[:, 0], index, name="voltage_pu")

    def line_loading(self, env: int = 0) -> "pd.Series[float]":
        """Loading of the last step by pandapower line index, 1 at the rated current."""
        return self._loading(env, LINE)

    def transformer_loading(self, env: int = 0) -> "pd.Series[float]":
        """Loading of the last step by pandapower trafo index, 1 at the rated current."""
        return self._loading(env, TRANSFORMER)

    def losses_kw(self, env: int = 0) -> float:
        """The grid's losses in the last step."""
        return float(self._solved(env).losses_kw[0])

    def to_pandapower(self, env: int = 0) -> Any:
        """A net with the last step's powers, for `runpp`, or `runpp_3ph` if three-phase."""
        from ..physics.net_io import to_pandapower

        flows = self._flows()[:, env]
        tan_phi = self._batch.sim.home_field("load_tan_phi")[env]
        pv_kva = flows[r.PV_KW] - flows[r.CURTAILED_KW] + 1j * flows[r.REACTIVE_KVAR]
        load_kva = flows[r.LOAD_KW] * (1 + 1j * tan_phi)
        return to_pandapower(self._batch.world.feeder, load_kva, pv_kva, flows[r.BATTERY_KW])

    def _flows(self) -> r.Floats:
        if not self._batch.sim.tick:
            raise error.ResetNeeded("No step has been solved yet. Call reset() and step() first.")
        return self._batch.sim.last_flows()

    def _solved(self, env: int) -> Solution:
        injection_kva = self._batch.sim.injection_kva(self._flows())[[env]]
        solved = self._batch.world.flow.solve(injection_kva)
        if not solved.converged[0]:
            raise ValueError("The last step's power flow has no solution. Call reset().")
        return solved

    def _loading(self, env: int, kind: int) -> "pd.Series[float]":
        feeder = self._batch.world.feeder
        chosen = feeder.branch_kind == kind
        values = self._solved(env).branch_loading[0, chosen]
        return pd.Series(values, feeder.branch_index[chosen], name="loading")
