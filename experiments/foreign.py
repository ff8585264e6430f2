"""Running a user's model or function as a single environment would."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..envs.batch import boxes, checked_action
from ..physics.records import Ints
from ..physics.simulator import Simulator
from ..physics.world import World

_KEYWORDS = ("state", "episode_start", "deterministic")


class Predictor:
    """Any model or function, with the whole signature of a stable-baselines3 model."""

    def __init__(self, policy: Any) -> None:
        self.policy, is_model = policy, hasattr(policy, "predict")
        self.observation_space = getattr(policy, "observation_space", None)
        self._function: Callable[..., Any] = policy.predict if is_model else policy
        try:
            parameters = inspect.signature(self._function).parameters
        except (TypeError, ValueError):  # compiled functions may not tell
            self._keywords = []
        else:
            takes_all = is_model and any(p.kind is p.VAR_KEYWORD for p in parameters.values())
            named = list(parameters)[1:]  # the first is the observation, even if called `state`
            self._keywords = [
                key for key in _KEYWORDS if key in named or (takes_all and key not in parameters)
            ]
        # Such a model has never seen a raw observation, and would quietly do badly on one.
        self._normaliser = getattr(policy, "get_vec_normalize_env", lambda: None)()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        given = dict(zip(_KEYWORDS, (state, episode_start, deterministic), strict=True))
        answer = self._function(observation, **{key: given[key] for key in self._keywords})
        # One home's bare action may be a tuple of two as well, but of numbers.
        if isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
            return answer
        return answer, None


@dataclass(frozen=True)
class Foreign:
    """The actor factory of a `Predictor`. It serves one episode of one environment at a time."""

    predictor: Predictor

    def is_shared(self, world: World, n_homes: int) -> bool:
        """Whether the model was made for one home, and is to run each of several."""
        space = self.predictor.observation_space
        whole, one = (boxes(world, n)[0].shape for n in (n_homes, 1))
        if space is None or (shape := getattr(space, "shape", None)) == whole:
            return False
        if shape != one:
            raise ValueError(
                f"The model observes shape {shape}, but scenario {world.scenario.name} gives "
                f"{whole}, or {one} for each home. Use the scenario that it was trained on."
            )
        return True

    def __call__(self, sim: Simulator, homes: Ints) -> "_Actor":
        if not self.is_shared(sim.world, len(homes)):
            return _Actor(self.predictor, sim, homes, (1, -1))
        bases = type(self.predictor.policy).__mro__
        takes_batches = any(base.__module__.startswith("stable_baselines3.") for base in bases)
        layout = (1, len(homes), -1) if takes_batches else (len(homes), -1)
        return _Actor(self.predictor, sim, homes, layout)


class _Actor:
    """`layout` is the number of calls in a step, and then the shape that each call gets."""

    def __init__(
        self, predictor: Predictor, sim: Simulator, homes: Ints, layout: tuple[int, ...]
    ) -> None:
        self._predictor, self._sim, self._homes, self._layout = predictor, sim, homes, layout
        self._states: list[Any] = [None] * layout[0]
        self._starting = True

    def act(self) -> NDArray[Any]:
        sim = self._sim
        action = np.empty((1, len(self._homes), sim.world.actions_per_home))
        parts = action.reshape(self._layout)
        for i, observation in enumerate(sim.observation[0, self._homes].reshape(self._layout)):
            start = np.full(observation.shape[:-1] or 1, self._starting)
            answer, self._states[i] = self._predictor.predict(observation, self._states[i], start)
            parts[i] = checked_action(answer, parts.shape[1:])
        self._starting = False
        return action
