"""A unit of work, and how it travels to another process and back."""

import pickle
import site
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from ..scenarios.extras import MissingExtra

ATTEMPTS = 3  # for a job whose worker dies


class Job(NamedTuple):
    """The call `function(shared, *arguments)`. Jobs with the same `shared` pack it only once."""

    label: str
    function: Callable[..., Any]
    shared: Any
    arguments: tuple[Any, ...]


class Failure(NamedTuple):
    message: str
    error: Exception | None = None  # if it was raised in this process


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """What the call returns, or a `Failure`."""
    try:
        return function(*arguments)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        if isinstance(error, ValueError | MissingExtra | OSError):
            return Failure(str(error) or repr(error), error)
        where = f"{Path(place.filename).name}, line {place.lineno}"
        return Failure(f"{type(error).__name__}: {error} ({where})", error)


def pack(value: Any) -> bytes:
    """As bytes, with the code of the user's own modules, which a worker cannot import."""
    own = _own_modules()
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise ValueError(
            f"It cannot be sent to a worker ({error}). Run it without `jobs` and `ray`."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def execute(shared: bytes, call: bytes) -> bytes:
    """The worker's side: run a packed job, and pack its outcome with its warnings."""

    def run() -> Any:
        function, arguments = pickle.loads(call)
        return function(pickle.loads(shared), *arguments)

    with warnings.catch_warnings(record=True) as caught:
        outcome = attempt(run)
    if isinstance(outcome, Failure):
        outcome = Failure(outcome.message)
    return pickle.dumps((outcome, [str(warning.message) for warning in caught]))


def unpack(answer: bytes) -> Any:
    outcome, messages = pickle.loads(answer)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return outcome


def _own_modules() -> list[Any]:
    installed = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    by_value = cloudpickle.list_registry_pickle_by_value()
    return [
        module
        for name, module in list(sys.modules.items())
        for facts in [getattr(module, "__dict__", {})]
        if facts.get("__name__") == name
        and name not in by_value
        and name.partition(".")[0] != __name__.partition(".")[0]
        and str(file := facts.get("__file__")).endswith(".py")
        and not str(file).startswith(installed)
        and "-packages" not in str(file)
    ]
