"""The simulator as a native stable-baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ..envs.batch import Batch, boxes, checked_action
from ..envs.inspection import Inspection
from ..physics import records as r
from ..physics.simulator import Step


class ProsumerVecEnv(Inspection, VecEnv):
    """Each stream is one environment or, with `shared`, one home of one environment.

    As stable-baselines3 expects, an ended episode restarts within the same step.
    """

    render_mode = None

    def __init__(self, batch: Batch, shared: bool) -> None:
        self._batch, self._shared = batch, shared
        self._streams_per_env = len(batch.homes) if shared else 1
        spaces = boxes(batch.world, 1 if shared else len(batch.homes))
        super().__init__(batch.sim.n_envs * self._streams_per_env, *spaces)
        self._action_shape = (self.num_envs, *spaces[1].shape)
        self._actions = np.empty(0)

    def reset(self) -> NDArray[np.float32]:
        batch, every = self._batch, self._streams_per_env
        rows = [batch.episodes.chosen_row(options) for options in self._options[::every]]
        # `seed` numbered the streams; the environments take the first of those numbers.
        for env, (seed, row) in enumerate(zip(self._seeds, rows, strict=False)):
            if seed is not None:
                batch.seed(env, seed)
            batch.schedule([env], row)
        self._reset_seeds()
        self._reset_options()
        return self._start().reshape(self.num_envs, -1)

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = checked_action(actions, self._action_shape)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self._batch
        step = batch.step(self._actions)
        observation = step.observation.reshape(self.num_envs, -1)
        rewards, infos = self._rewards(step).astype(np.float32), self._infos(step)
        if not step.ended:
            return observation, rewards, np.zeros(self.num_envs, dtype=bool), infos
        phases = np.repeat(batch.sim.phase, self._streams_per_env)
        dones = phases != r.RUNNING
        for stream in np.flatnonzero(dones):
            infos[stream]["terminal_observation"] = observation[stream]
            infos[stream]["TimeLimit.truncated"] = bool(phases[stream] == r.TRUNCATED)
        batch.schedule_ended()
        return self._start().reshape(self.num_envs, -1), rewards, dones, infos

    def _start(self) -> NDArray[np.float32]:
        return self._batch.start().observation

    def _rewards(self, step: Step) -> r.Floats:
        by_home = self._batch.sim.home_terms.sum(axis=0)
        return np.asarray(by_home.ravel() if self._shared else step.totals[-1])

    def _infos(self, step: Step) -> list[dict[str, Any]]:
        batch = self._batch
        if not self._shared:
            return [batch.info(step, env) for env in range(self.num_envs)]
        return [
            info
            for env in range(batch.sim.n_envs)
            for info in batch.home_infos(step.flows[:, env], env)
        ]

    def close(self) -> None:
        self._batch.sim.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise ValueError(f"Cannot set {attr_name}: the streams share one scenario. Change that.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call `bus_voltages`, `to_pandapower` or the like for each stream's environment."""
        method, envs = getattr(self, method_name), self._envs(indices)
        return [method(*args, env=env, **kwargs) for env in envs]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _envs(self, indices: VecEnvIndices) -> Sequence[int]:
        return [stream // self._streams_per_env for stream in self._get_indices(indices)]
