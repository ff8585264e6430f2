"""The native Gymnasium vector environment."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..physics import records as r
from ..physics.extra_rewards import RewardFunction
from ..physics.simulator import Step
from ..physics.world import World
from ..scenarios.errors import whole_number
from ..scenarios.loading import ScenarioLike
from .batch import ActorFactory, Batch, checked_action
from .inspection import Inspection
from .single import ProsumerEnv, Vector, checked_render_mode

if TYPE_CHECKING:
    from .picture import Picture

Flags = NDArray[np.bool_]


class ProsumerVectorEnv(Inspection, VectorEnv[Vector, Vector, NDArray[Any]]):
    """`num_envs` copies of `ProsumerEnv` in one simulator, on `threads` threads.

    An environment that has ended resets on the next step, which ignores its action.
    """

    metadata = {**ProsumerEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | World = "village",
        split: str = "train",
        *,
        home: int | None = None,
        neighbours: ActorFactory | None = None,
        reward_fn: RewardFunction | None = None,
        render_mode: str | None = None,
        threads: int = 1,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._batch = Batch(
            scenario, split, num_envs, home, neighbours, reward_fn, threads, by_home=False
        )
        self.num_envs = num_envs
        self.single_observation_space = self._batch.observation_space
        self.single_action_space = self._batch.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = (num_envs, *self._batch.action_space.shape)
        self._any_ended = False
        self._picture: Picture | None = None

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """One seed s gives the environments the seeds s, s + 1, and so on."""
        if seed is None or isinstance(seed, list | tuple | np.ndarray):
            seeds = seed
        else:
            seeds = list(range(whole_number("seed", seed, 0), seed + self.num_envs))
        if seeds is not None and len(seeds) != self.num_envs:
            raise ValueError(f"seed has {len(seeds)} entries; give {self.num_envs}, or one number.")
        step = self._batch.reset(seeds, options)
        if isinstance(seed, int):
            super().reset(seed=seed)
        return step.observation.reshape(self.num_envs, -1), self._infos(step, self._none())

    def step(self, actions: Vector) -> tuple[Vector, r.Floats, Flags, Flags, dict[str, Any]]:
        batch = self._batch
        actions = checked_action(actions, self._action_shape)
        if self._any_ended:
            batch.check_finite(actions)  # before anything changes
            batch.schedule_ended()
        step = batch.step(actions)
        self._any_ended = bool(step.ended)
        if step.ended:
            terminated, truncated = batch.sim.phase == r.FAILED, batch.sim.phase == r.TRUNCATED
        else:
            terminated, truncated = self._none(), self._none()
        observations = step.observation.reshape(self.num_envs, -1)
        return observations, step.totals[-1], terminated, truncated, self._infos(step, terminated)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self._picture is None:
            from .picture import Picture

            self._picture = Picture(self._batch)
        return tuple(self._picture.draw(self._flows(), env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._batch.sim.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_picture": None}

    def _none(self) -> Flags:
        return np.zeros(self.num_envs, dtype=bool)

    def _infos(self, step: Step, terminated: Flags) -> dict[str, Any]:
        present = ~self._none()

        def masked(values: dict[str, Any]) -> dict[str, Any]:
            return {**values, **{f"_{key}": present for key in values}}

        terms = masked(dict(zip(self._batch.sim.term_names, step.totals, strict=False)))
        flows = dict(zip(r.FLOWS, step.flows, strict=True))
        return masked({**flows, "reward_terms": terms, "converged": ~terminated})
