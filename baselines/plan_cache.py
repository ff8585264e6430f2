"""The oracle's plans on disk, one file for each episode. Losing one only costs time."""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ..physics import world as _world_module
from ..physics.world import World
from ..scenarios import model as _model_module
from ..scenarios.files import atomic
from .program_search import Plan

FORMAT_VERSION = 1
_HERE = Path(__file__).parent
_PLANNER = ("program*.py", "linearise.py", "oracle.py", "plan_cache.py")


def folder() -> Path:
    if chosen := os.environ.get("PROSUMER_GYM_CACHE"):
        return Path(chosen).expanduser() / "plans"
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    root = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(root or Path.home() / usual) / "prosumer-gym" / "plans"


@cache
def _source_digest(with_rules: bool) -> str:
    files = [path for pattern in _PLANNER for path in sorted(_HERE.glob(pattern))]
    files += sorted(Path(_world_module.__file__).parent.glob("*.py"))
    if with_rules:
        files += sorted(_HERE.glob("*.py"))
        files += sorted(Path(_model_module.__file__).parent.glob("*.py"))
    source = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(source + version("highspy").encode()).hexdigest()


def key(world: World, episode: object, with_rules: bool) -> str:
    """A name for all that a plan depends on. `with_rules` if it depends on other rules' code."""
    described = FORMAT_VERSION, _source_digest(with_rules), world.fingerprint, episode
    digest = hashlib.sha256(repr(described).encode())
    # The fingerprint rounds, and a plan feels that.
    tables, feeder = world.tables, world.feeder
    for values in (
        *(tables.settings, tables.homes, tables.power_share, feeder.home_terminals),
        *(feeder.core.weight, feeder.core.constant, feeder.detail.weight, feeder.branch_kind),
    ):
        digest.update(values.tobytes())
    return digest.hexdigest()[:32]


def load(name: str, shape: tuple[int, int]) -> Plan | None:
    try:
        path = folder() / f"{name}.npz"
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored["format_version"] != FORMAT_VERSION or stored["key"] != name:
                return None
            powers, (reward, bound) = stored["series"], stored["rewards"].tolist()
    except Exception:  # a damaged archive raises errors of many kinds, and all mean the same
        return None
    if powers.shape != (3, *shape) or not np.isfinite(powers).all():
        return None
    return Plan(powers[0], powers[1], powers[2], reward, bound)


def store(name: str, plan: Plan) -> None:
    # RuntimeError is Python's answer when the user has no home folder.
    with suppress(OSError, RuntimeError), atomic(folder() / f"{name}.npz") as file:
        np.savez_compressed(
            file, format_version=FORMAT_VERSION, key=name, series=plan[:3], rewards=plan[3:]
        )
