"""What a study returns, and the checks before its work."""

from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..evaluation.outputs import check_folder, check_output
from ..scenarios.errors import whole_number
from ..scenarios.model import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame


class Panel(NamedTuple):
    """One line for each column of `lines`, over its named index."""

    title: str
    label: str  # of the vertical axis
    lines: "DataFrame"
    limit: float | None = None


class Part(NamedTuple):
    """A section of the report: one table, what it holds, and a row of plots."""

    about: str
    table: "DataFrame"
    panels: tuple[Panel, ...] = ()


@dataclass(frozen=True)
class Study:
    """`findings` is text, one finding a line. `scenario` is the result of `sizing`."""

    title: str
    findings: str
    _parts: dict[str, Part] = field(repr=False)
    scenario: Scenario | None = field(default=None, repr=False)
    _scenario_yaml: str | None = field(default=None, repr=False)

    @property
    def tables(self) -> "dict[str, DataFrame]":
        return {name: part.table for name, part in self._parts.items()}


def conduct(
    name: str,
    compute: Callable[[], Study],
    out: str | PathLike[str] | None,
    seed: int,
    overwrite: bool,
) -> Study:
    whole_number("seed", seed, 0)
    if out is None:
        return compute()
    if not isinstance(out, str | PathLike):
        raise ValueError(f"out is {out!r}: give the path of a folder.")
    folder = Path(out).expanduser()
    check_folder(folder)
    for ending in (".html", "-*.csv", "-scenario.yaml"):
        for path in folder.glob(name + ending):
            check_output(path, overwrite)
    study = compute()

    from .report import write

    write(study, folder, name)
    return study
