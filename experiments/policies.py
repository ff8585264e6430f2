"""From whatever a user calls a policy to something that can be rolled out."""

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from importlib import import_module, invalidate_caches
from os import PathLike
from pathlib import Path
from typing import Any

from ..agents.network import Network
from ..agents.runs import load_networks
from ..baselines.neighbours import Baseline
from ..baselines.policy import RulePolicy, batch_of, make, warn_if_wrapped
from ..baselines.registry import BUILT_IN, PAPER_RULES, SHIPPED_AGENTS, make_rule, names
from ..baselines.rule import FunctionRule, Rule, RuleActor
from ..envs.batch import ActorFactory
from ..evaluation.result import OPTIMISER, OTHER, PAPER_RULE
from ..physics.world import World
from ..scenarios.errors import choose_from
from ..scenarios.model import Scenario
from .foreign import Foreign, Predictor

DEFAULT_POLICIES = ("no-battery", "max-sc", "pgs", "exp-droop", "dynamic-feed-in", "ppo")


@dataclass(frozen=True)
class Entrant:
    """A policy under its name, with one actor factory for each training seed."""

    name: str
    runs: tuple[ActorFactory, ...]
    kind: str = OTHER
    parameters: dict[str, Any] = field(default_factory=dict)


def load_policy(name_or_path: str | PathLike[str], env: Any = None) -> Any:
    """A policy with `predict`: a baseline, `ppo`, `sac`, a file, a run or `module:callable`.

    A baseline needs the `env` that it is to run in. A trained policy is checked against it.
    """
    if not isinstance(name_or_path, str | PathLike):
        raise ValueError(f"name_or_path is {name_or_path!r:.60}. Give a name or a path.")
    found = _look_up(name_or_path)
    if isinstance(found, str):
        if env is None:
            raise ValueError(f"{found} reads from its environment: load_policy({found!r}, env).")
        return make(found, env)
    if not isinstance(found, _Networks):
        return found if hasattr(found, "predict") else Predictor(_usable(found))
    if len(found) > 1:
        raise ValueError(f"{name_or_path} holds {len(found)} runs. Name one of them.")
    if env is not None:
        batch = batch_of(env)
        warn_if_wrapped(env, "observation_space", "action_space")
        found[0].check(batch.world.scenario, len(batch.homes))
    return found[0]


def entrants(policies: Any, world: World, n_homes: int) -> tuple[list[Entrant], list[str]]:
    """The policies, checked against the task, and a note on each one that was left out."""
    if isinstance(policies, Mapping):
        labelled: list[tuple[Any, Any]] = list(policies.items())
    elif isinstance(policies, Iterable) and not (
        isinstance(policies, str) or callable(policies) or hasattr(policies, "predict")
    ):
        labelled = [(None, policy) for policy in policies]
    else:
        labelled = [(None, policies)]
    if not labelled:
        raise ValueError("policies is empty. Name at least one, or `all`.")
    found: dict[str, Entrant] = {}
    notes = []
    named = {policy for label, policy in labelled if label is None and isinstance(policy, str)}
    for label, policy in labelled:
        if policies is not None and not (isinstance(policy, str) and policy == "all"):
            new = [entrant(policy, world, n_homes)]
        else:
            new, group = [], DEFAULT_POLICIES if policy is None else (*names(), *SHIPPED_AGENTS)
            for name in (name for name in group if name not in named):
                try:
                    new.append(entrant(name, world, n_homes))
                except ValueError as error:
                    if name not in SHIPPED_AGENTS:
                        raise
                    notes.append(f"{name} is left out. {error}")
        for one in new:
            name = wanted = one.name if label is None else str(label)
            count = 1
            while name in found:
                name = f"{wanted} ({(count := count + 1)})"
            found[name] = replace(one, name=name)
    return list(found.values()), notes


def entrant(policy: Any, world: World, n_homes: int) -> Entrant:
    """One policy for `n_homes` homes of this world. What cannot run there is refused now."""
    is_text = isinstance(policy, str | PathLike)
    name = os.fspath(policy) if is_text else getattr(policy, "__name__", type(policy).__name__)
    found = _look_up(policy) if is_text else policy
    if isinstance(found, str):
        rule = make_rule(found, world.scenario)
        factory = Baseline(found) if found in BUILT_IN else RuleActor(rule)
        return _of_rule(name, found, rule, factory)
    if isinstance(found, RulePolicy):
        return _of_rule(
            name if is_text else found.name, found.name, found.rule, RuleActor(found.rule)
        )
    if callable(found):
        for known, function in own_rules(names(), world.scenario).items():
            if function is found:  # it takes a view, and not an observation
                return replace(entrant(known, world, n_homes), name=name if is_text else known)
    try:
        if isinstance(found, Network | _Networks):
            networks = [found] if isinstance(found, Network) else found
            for network in networks:
                network.check(world.scenario, n_homes)
            name = name if is_text else networks[0].origin.get("algorithm", name)
            return Entrant(name, tuple(networks))
        foreign = Foreign(found if isinstance(found, Predictor) else Predictor(_usable(found)))
        foreign.is_shared(world, n_homes)
    except ValueError as error:
        raise ValueError(f"{name}: {error}" if is_text else str(error)) from None
    return Entrant(name, (foreign,))


def own_rules(among: Iterable[str], scenario: Scenario) -> dict[str, Any]:
    """The functions of those names that a user registered."""
    rules = {name: make_rule(name, scenario) for name in among if name not in BUILT_IN}
    return {name: rule.function for name, rule in rules.items() if isinstance(rule, FunctionRule)}


class _Networks(list[Network]):
    """The training seeds of one experiment."""


def _of_rule(name: str, baseline: str, rule: object, factory: ActorFactory) -> Entrant:
    kind = PAPER_RULE if baseline in PAPER_RULES else OPTIMISER if baseline in BUILT_IN else OTHER
    parameters = rule.model_dump(mode="json") if isinstance(rule, Rule) else {}
    return Entrant(name, (factory,), kind, parameters)


def _usable(policy: Any) -> Any:
    if isinstance(policy, type):
        raise ValueError(f"The policy {policy.__name__} is a class. Give an instance of it.")
    if not callable(getattr(policy, "predict", policy)):
        raise ValueError(
            f"policy is {policy!r:.60}. Give a name, a path, an object with `predict`, or a "
            "function from observation to action."
        )
    return policy


def _look_up(source: str | PathLike[str]) -> Any:
    """A baseline's name, trained networks, or an imported object."""
    if source in names():
        return source
    text, path = os.fspath(source), Path(source).expanduser()
    if source in SHIPPED_AGENTS:
        return _Networks(load_networks(source))
    if path.suffix == ".zip" and not path.is_dir():
        raise ValueError(
            f"{text} is not loaded, as a stable-baselines3 file can run any code. If you trust it, "
            "load it yourself with PPO.load, and pass the model or name it as module:model."
        )
    if text and path.exists():
        return _Networks(load_networks(path))
    module, _, attribute = text.partition(":")
    module = module.removesuffix(".py")
    if all(part.isidentifier() for part in f"{module}.{attribute}".split(".")):
        return _imported(module, attribute)
    remedy = choose_from(text, (*names(), *SHIPPED_AGENTS))
    raise ValueError(
        f"Unknown policy {text!r}, and no such file or folder. {remedy} Or give module:callable."
    )


def _imported(module: str, attribute: str) -> Any:
    # An installed command does not have the current folder on its path. It stays there, last,
    # for what the module imports later on.
    if (here := os.getcwd()) not in sys.path:
        sys.path.append(here)
    invalidate_caches()
    try:
        return reduce(getattr, attribute.split("."), import_module(module))
    except Exception as error:
        raise ValueError(
            f"Cannot load {module}:{attribute} ({type(error).__name__}: {error}). Check the "
            "names, and start in the folder that holds the module."
        ) from error
