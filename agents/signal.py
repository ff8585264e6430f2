"""The signal that `train` learns from. Every reported figure uses the scenario's own reward."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..envs.batch import Batch
from ..physics import records as r
from ..physics.simulator import Simulator, Step
from .settings import Signal
from .vec_env import ProsumerVecEnv

_VOLTAGE = r.TERMS.index("voltage")
_MONEY = [r.TERMS.index("bill"), r.TERMS.index("unused_pv")]
_MOST = 20.0  # one step's signal is clipped here, so that a collapse cannot wreck the critic


class TrainingEnv(ProsumerVecEnv):
    """Rewards what the actions changed, and leaves out the infos that nobody reads.

    A twin without batteries runs beside the simulator. Taking off its bill removes most of the
    reward's variance, and no action affects it.
    """

    def __init__(self, batch: Batch, shared: bool, signal: Signal, gamma: float) -> None:
        super().__init__(batch, shared)
        self._signal, self._gamma = signal, gamma
        world, own = batch.world, batch.homes
        homes = world.tables.homes.copy()
        size_kw = np.maximum(np.maximum(homes["pv_kwp"], homes["power_kw"]), 1)[0, own]
        typical_per_kwh = world.scenario.tariff.typical_per_kwh
        # A unit is the typical price of one hour at the home's size, whatever home and currency.
        self._scale = signal.scale / typical_per_kwh / (size_kw if shared else size_kw.sum())
        self._worth = signal.charge_worth * typical_per_kwh * homes["capacity_kwh"][0, own]
        self._soc_min = homes["soc_min"][0, own]
        homes["power_kw"] = 0
        self._twin = Simulator(world.with_homes(homes), batch.sim.n_envs)
        self._potential = np.empty(0)

    def _start(self) -> NDArray[np.float32]:
        episodes = self._batch.sim.state.episodes
        starting = np.flatnonzero(episodes["phase"] == r.STARTING)
        self._twin.schedule(starting, episodes["row"][starting], 0)
        self._twin.start()
        step = self._batch.start()
        self._potential = self._worth * (step.flows[r.SOC] - self._soc_min)
        return step.observation

    def _rewards(self, step: Step) -> r.Floats:
        terms = self._batch.sim.home_terms
        self._twin.step()
        gain = terms.sum(axis=0) - self._twin.home_terms[_MONEY].sum(axis=0)
        if self._shared:  # a home that raises its own voltage raises its neighbours' too
            gain += (self._signal.voltage_gain - 1) * terms[_VOLTAGE]
        # Shaping by a potential: it brings the worth of a charge forward, and moves no optimum.
        potential = self._worth * (step.flows[r.SOC] - self._soc_min)
        gain = gain[:, self._batch.homes] + self._gamma * potential - self._potential
        self._potential = potential
        gain *= self._scale
        return np.clip(gain.ravel() if self._shared else gain.sum(axis=1), -_MOST, _MOST)

    def _infos(self, step: Step) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]
