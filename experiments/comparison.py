"""Trials times policies: planning the cells, running those not yet kept, and gathering them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..envs.batch import ActorFactory
from ..evaluation.leaderboard import Leaderboard
from ..evaluation.result import Result
from .jobs import Failure, Job
from .kept import cell_path, load_cell, save_cell
from .policies import Entrant, entrants
from .summary import summarise
from .sweep import run_jobs
from .trial import IDLE, ORACLE, Cell, Trial, run_cell


@dataclass
class _Plan:
    """The cells of one trial. A policy that is also a reference of the score runs once."""

    trial: Trial
    entrants: list[Entrant]
    notes: list[str]
    scored: bool
    labels: dict[Any, str] = field(default_factory=dict)  # by `_key`
    outcomes: dict[Any, Cell | Failure] = field(default_factory=dict)


def compare(
    trials: Sequence[Trial],
    policies: Any,
    score: bool,
    keep: Path | None = None,
    jobs: int = 1,
    ray: str | None = None,
) -> Leaderboard:
    """A cell that fails is reported and left out. If nothing is left, its error is raised."""
    plans = [_plan(trial, policies, score) for trial in trials]
    work, places = [], []
    for plan in plans:
        trial, scenario = plan.trial, plan.trial.world.scenario
        where = f" on {scenario.name}, seed {scenario.seed}" if len(plans) > 1 else ""
        for name, policy in _cells(plan):
            if (key := _key(policy)) in plan.labels:
                continue
            plan.labels[key] = label = name + where
            path = cell_path(keep, trial, policy)
            if path and (cell := load_cell(path, trial)):
                plan.outcomes[key] = cell
            else:
                work.append(Job(label, run_cell, trial, (label, policy)))
                places.append((plan, key, path))

    def finish(index: int, outcome: Cell | Failure) -> None:
        plan, key, path = places[index]
        plan.outcomes[key] = outcome
        if path and isinstance(outcome, Cell):
            save_cell(path, outcome)

    run_jobs(work, finish, jobs, ray)
    failures = {
        plan.labels[key]: outcome
        for plan in plans
        for key in plan.labels
        if isinstance(outcome := plan.outcomes[key], Failure)
    }
    results = [result for plan in plans for result in _results(plan)]
    messages = {label: failure.message for label, failure in failures.items()}
    if not results:
        if len(failures) == 1 and (error := next(iter(failures.values())).error):
            raise error
        raise ValueError("\n".join(f"{label} failed: {text}" for label, text in messages.items()))
    told = {note for plan in plans for note in plan.notes}
    for note in dict.fromkeys(note for r in results for note in r.notes if note not in told):
        warnings.warn(note, stacklevel=3)
    return Leaderboard(results, messages)


def _plan(trial: Trial, policies: Any, score: bool) -> _Plan:
    chosen, notes = entrants(policies, trial.world, trial.n_homes)
    others = [entrant for entrant in chosen if entrant.runs != (ORACLE,)]
    if score or len(others) < len(chosen):
        from ..baselines.oracle import unavailable

        if reason := unavailable(trial.world, trial.n_homes):
            if not others:
                raise ValueError(reason)
            chosen, score = others, False
            notes.append(f"The oracle and the score are left out. {reason}")
    if (trial.starts[1:] - trial.starts[:-1] < trial.world.splits.episode_steps).any():
        notes.append("These episodes overlap, so the intervals are too narrow. Use val or test.")
    for note in notes:
        warnings.warn(note, stacklevel=5)
    return _Plan(trial, chosen, notes, score)


def _cells(plan: _Plan) -> list[tuple[str, ActorFactory]]:
    """The oracle first: it takes longest, so no worker should start on it last."""
    references = (ORACLE, IDLE) if plan.scored else (IDLE,)
    return [(reference.name, reference) for reference in references] + [
        (entrant.name + (f", run {i}" if len(entrant.runs) > 1 else ""), policy)
        for entrant in plan.entrants
        for i, policy in enumerate(entrant.runs)
    ]


def _key(policy: ActorFactory) -> Any:
    return policy if policy in (IDLE, ORACLE) else id(policy)


def _results(plan: _Plan) -> list[Result]:
    notes = plan.notes + [
        f"{plan.labels[key]} failed and is left out: {outcome.message}"
        for key in plan.labels
        if isinstance(outcome := plan.outcomes[key], Failure)
    ]
    cells = {key: cell for key, cell in plan.outcomes.items() if isinstance(cell, Cell)}
    # A policy with a failed training seed goes whole, or its mean would be of the survivors.
    finished = [
        (entrant, [cells[_key(policy)] for policy in entrant.runs])
        for entrant in plan.entrants
        if all(_key(policy) in cells for policy in entrant.runs)
    ]
    if IDLE not in cells:
        return []
    oracle = cells.get(ORACLE) if plan.scored else None
    if oracle and any(cells[key].rollout.feeder["failed"].any() for key in (IDLE, ORACLE)):
        oracle = None
        notes.append(
            "The score is left out: the power flow failed under no-battery or the oracle, and "
            "the penalty would set its scale."
        )
    return summarise(plan.trial, finished, cells[IDLE], oracle, notes)
