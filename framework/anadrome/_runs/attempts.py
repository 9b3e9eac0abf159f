"""Running one block, with a failure as data, so that it costs no other case."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, PluginError
from anadrome._core.step import Columns
from anadrome._engine.evaluator import Session
from anadrome._engine.runs import Given, World
from anadrome._engine.simulation import Run, Span
from anadrome._language.scenario import Checked, ScenarioFiles
from anadrome._runs.blocks import Block
from anadrome._runs.outcomes import arrays_of

Failure: TypeAlias = InputError | PluginError
# Is told how many units' worth of work has just been done.
Tick: TypeAlias = Callable[[float], None]


class Plan(NamedTuple):
    """What all the runs of an experiment share. With `medians`, random params are not drawn.

    `oldest_age` replaces the scenario's where that is higher. With `go_on`, the lots after one that fails still run.
    """

    seed: int
    expected: bool
    medians: bool
    years: int | None
    row_limit: int
    oldest_age: int = 0
    smooth: tuple[str, ...] = ()
    every_result: bool = False
    # Which of "spawners", "returns" and "by_year" to keep for each year.
    kept: tuple[str, ...] = ()
    go_on: bool = False
    # For a projection, the years that run before these.
    history: int = 0
    # Whether a unit with a value out of range just has no results, with no word of why.
    lenient: bool = False


class Outcome(NamedTuple):
    """Of the lots from `first` on in a block, which hold this many units.

    One that failed is of a single lot, and names the `replicates` of it that may be at fault.
    """

    first: int
    units: int
    arrays: Mapping[str, Array] = {}
    warnings: tuple[str, ...] = ()
    tables: Mapping[str, Columns] = {}
    failure: Failure | None = None
    replicates: range = range(0)


def prepared(checked: Checked, plan: Plan, block: Block) -> Session:
    populations, sizes = max(len(checked.model.populations), 1), block.sizes
    within = np.arange(block.units) - np.repeat(np.cumsum(sizes) - sizes, sizes)

    def by_lane(innovations: Array) -> Array:
        by_unit: Array = np.repeat(innovations, sizes, axis=0) + np.zeros(populations)
        return np.moveaxis(by_unit, 0, 1).reshape(by_unit.shape[1], -1)

    world = World(
        # Expected mode draws its params from one fixed seed, so that it never depends on the user's.
        seed=0 if plan.expected else plan.seed,
        replicates=np.repeat(block.replicates, sizes) + within,
        populations=populations,
        medians=plan.medians,
        knobs={knob.name: np.repeat(block.values[:, n], sizes) for n, knob in enumerate(block.knobs)},
        given={stream: Given(by_lane(one.innovations), one.first_year) for stream, one in block.scores.items()},
        smooth=frozenset(plan.smooth),
    )
    if checked.projection:
        world.given = checked.projection.given(world) | dict(world.given)
    return Session(
        model=checked.model,
        world=world,
        expected=plan.expected,
        lots=block.replicates.tolist(),
        row_limit=plan.row_limit,
        detailed=block.detailed,
        spoiled=np.zeros(block.units, bool) if plan.lenient else None,
    )


def completed(session: Session, plan: Plan, block: Block, tick: Tick = lambda _: None) -> Run:
    lanes = block.sizes * session.world.populations
    lots = np.repeat(np.arange(len(block)), lanes) if len(block) > 1 and not plan.expected else 0
    years = None if block.brood_years is None else np.repeat(block.brood_years, lanes)
    oldest = max(plan.oldest_age, session.model.rules.oldest_age)
    run = Run(
        session, lots, Span(plan.years and plan.years + plan.history, oldest, years, plan.every_result, plan.history)
    )
    run.complete(lambda share: tick(share * block.units))
    return run


@attrs.define
class _Attempt:
    scenario: ScenarioFiles
    plan: Plan
    tick: Tick
    # The lane that the last failure is known to come from.
    blamed: int | None = None

    def _simulate(self, block: Block, first: int) -> Outcome:
        one_case = bool((block.values == block.values[0]).all()) and not (block.scores and block.knobs)
        checked = self.scenario.check((*block.settings, *block.turns(0 if one_case else None)))
        session, done = prepared(checked, self.plan, block), [0.0]

        def tick(units: float) -> None:
            done[0] += units
            self.tick(units)

        try:
            run = completed(session, self.plan, block, tick)
            if (
                self.plan.history
                and checked.projection
                and (run.first_year or 0) + self.plan.history != checked.projection.start
            ):
                raise InputError(
                    "the projection's history no longer ends where it starts", "restore the source's date, or fit again"
                )
            if self.plan.every_result:
                run.warn_of_split_runs()
            arrays = arrays_of(run, checked, self.plan.kept)
            for name in arrays.keys() - {"first_year"} if session.spoiled is not None else ():
                arrays[name][session.spoiled] = np.nan
            tables = (
                run.recorder.tables(session.notes.records, run.first_year, self.plan.history) if run.recorder else {}
            )
        except (InputError, PluginError, MemoryError):
            self.blamed = session.blamed and session.blamed // session.world.populations
            self.tick(-done[0])
            raise
        return Outcome(first, block.units, arrays, (*session.world.warnings, *session.notes.warnings), tables)

    def _tried(self, block: Block, first: int) -> Outcome:
        self.blamed = None
        try:
            return self._simulate(block, first)
        except (InputError, PluginError) as error:
            return Outcome(first, block.units, failure=error)
        except MemoryError:
            return Outcome(first, block.units, failure=PluginError("the run ran out of memory"))

    def outcomes(self, block: Block, first: int = 0) -> Iterator[Outcome]:
        """A block that fails is halved, down to the lots that fail alone."""
        outcome = self._tried(block, first)
        if outcome.failure and len(block) > 1:
            half = len(block) // 2
            yield from self.outcomes(block.take(slice(half)), first)
            yield from self.outcomes(block.take(slice(half, None)), first + half)
        elif outcome.failure:
            self.tick(block.units)
            yield self._with_its_replicate(block, outcome)
        else:
            yield outcome

    def _with_its_replicate(self, lot: Block, outcome: Outcome) -> Outcome:
        """Fewer replicates have the same params but other luck, so a failure by chance may not come again."""
        suspects = range(int(lot.replicates[0]), int(lot.replicates[0]) + lot.units)
        quiet = attrs.evolve(self, tick=lambda _: self.tick(0))
        while len(suspects) > 1:
            if quiet.blamed is not None:
                return outcome._replace(replicates=suspects[quiet.blamed : quiet.blamed + 1])
            for half in (suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]):
                fewer = attrs.evolve(lot, replicates=np.array([half.start]), sizes=np.array([len(half)]))
                if failure := quiet._tried(fewer, 0).failure:
                    suspects, outcome = half, outcome._replace(failure=failure)
                    break
            else:
                break
        return outcome._replace(replicates=suspects)


def attempt(scenario: ScenarioFiles, plan: Plan, block: Block, tick: Tick = lambda _: None) -> list[Outcome]:
    outcomes = []
    for outcome in _Attempt(scenario, plan, tick).outcomes(block):
        outcomes.append(outcome)
        if outcome.failure and not plan.go_on:
            break
    return outcomes


def name_replicates(replicates: range) -> str:
    if len(replicates) == 1:
        return f"replicate {replicates.stop}"
    return f"one of replicates {replicates.start + 1} to {replicates.stop}"


def failed(outcome: Outcome, what: str) -> Failure:
    """The error for a run that an experiment cannot do without."""
    return (InputError if isinstance(outcome.failure, InputError) else PluginError)(
        f"{what} failed:\n{outcome.failure}"
    )
