"""Turning a source statement into rows of fish."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array, Values
from anadrome._core.errors import InputError
from anadrome._core.fish import ORIGIN, Fish, by_origin, index_of, indexed, origins
from anadrome._core.index import Index, pick
from anadrome._core.rows import for_each_row, regrouped
from anadrome._engine.calendar import are_their_own, first_rows, first_year, typical_dates
from anadrome._engine.callers import Cue, caller_for
from anadrome._engine.drawing import on_whole_days
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.memory import Memory
from anadrome._engine.model import BORN, BROOD_YEAR, TABLE_ROW, Argument, SourceCall

_MOST_TRIALS = 100


def _founders(source: SourceCall, evaluator: Evaluator, rows: Fish, cue: Cue) -> Fish:
    """The spawners of a seeded year. The source tallies them, perhaps from arguments that themselves count them."""
    spawners = rows
    for _ in range(_MOST_TRIALS):
        trial = attrs.evolve(evaluator.on_trial(), spawners=spawners)
        begun = caller_for(source.call, trial, source.stage, index_of(rows), Memory()).changed("begin", rows, cue)
        counted = trial.notes.tallies.get((source.stage, source.call.name, "spawners"), by_origin(begun, begun.count))
        before, spawners = spawners, rows.with_count(pick(counted, rows[ORIGIN]))
        if np.allclose(before.count, spawners.count, rtol=1e-10):
            return spawners
    message = "the first spawners' number depends on abundance(), which is that same number"
    raise InputError(message, "give them a number of their own", source.call.place)


def _enforce_limit(source: SourceCall, fish: Fish, year: Values, spawned: bool) -> None:
    if spawned and not fish.crowd_sums().max() <= limits.FISH:
        message = f"the population grows without limit: by {np.max(year):.0f} a brood is over {limits.FISH:,} fish"
        fix = "add density dependence, which is a line with a capacity; or lower survival, or run fewer years"
        raise InputError(message, fix, source.call.place)
    limits.enforce(fish.crowd_sums().max(), limits.FISH, "fish", "lower the number", source.call.place)


def _with_traits(
    source: SourceCall, evaluator: Evaluator, fish: Fish, traits: Sequence[Argument], date: Values
) -> Fish:
    for argument in traits:
        # `begin` may have set the trait already, from the adults that returned.
        if argument.name not in fish and len(fish):
            fish = evaluator.assign(argument, fish, source.stage, None if "date" in fish else date)
            if argument.name == "date":
                smoothing = evaluator.smoothing(source.stage, fish, argument.params, argument.reads - {"date"})
                fish = on_whole_days(fish, "date", fish["date"], smoothing)
            fish = evaluator.rows.thinned(fish)
    return fish


def produce(
    source: SourceCall,
    evaluator: Evaluator,
    index: Index,
    chosen: Array,
    year: Values,
    returns: Fish | None,
    needed: Collection[str],
) -> Fish:
    """The fish of the chosen origins. `year` is each one's brood year, and `returns` any adults to spawn."""
    call, rows, (row_dates, date) = source.call, first_rows(source, index), typical_dates(source, evaluator, index)
    kept = chosen[rows[ORIGIN]] & are_their_own(source, rows)
    row_dates, rows = pick(row_dates, kept), rows.take(kept)
    fish = returns if returns is not None and call.many_crowds else rows
    if not len(fish):
        return fish
    start = row_dates if TABLE_ROW in fish and call.many_crowds else pick(date, fish[ORIGIN])
    cue = Cue(start, returns=returns, brood_year=pick(year, fish[ORIGIN]), crowd_date=date)
    if source.parents and any(one.sees_crowd for one in source.arguments):
        spawners = _founders(source, evaluator, rows, cue) if returns is None else returns
        evaluator = attrs.evolve(evaluator, spawners=spawners)
    caller = caller_for(call, evaluator, source.stage, index, Memory(), needed)
    fish = caller.changed("begin", fish, cue)
    _enforce_limit(source, fish, year, returns is not None)
    if not len(fish):
        return fish
    if returns is not None and (lost := [one for one in source.inherited if one.name not in fish]):
        message = f"{call.name} does not keep its spawners' traits, so they cannot reach the young"
        raise InputError(message, "remove parent(), or have the plugin build its rows from step.returns", lost[0].place)
    fish = evaluator.draw(call.draws, _with_traits(source, evaluator, fish, source.traits, date), source.stage)
    fish = caller.changed("finish", fish, attrs.evolve(cue, date=fish["date"], brood_year=pick(year, fish[ORIGIN])))
    _enforce_limit(source, fish, year, returns is not None)
    fish = _with_traits(source, evaluator, fish, source.traits_of_young, date)
    if BORN in needed:
        fish = fish.set(**{BORN: fish.traits.get(BROOD_YEAR, origins(fish).brood_year)})
    a, b = evaluator.model.allometry
    if source.sizes == ("length",):
        return fish.set(mass=a * fish["length"] ** b)
    return fish.set(length=(fish["mass"] / a) ** (1 / b)) if source.sizes == ("mass",) else fish


def alive_at_the_start(
    source: SourceCall, evaluator: Evaluator, index: Index, first: int, needed: Collection[str]
) -> Fish:
    """The fish of a `start` line, each in its own brood. `first` is the brood spawned in the run's first year."""
    own, year = index.of_brood(first), int(index.first_years)
    spawned = first_year(source, evaluator, own)
    fish = produce(source, evaluator, own, np.ones(own.size, bool), spawned, None, {*needed} - {BORN})
    evaluator.notes.tallies.clear()
    if not len(fish):
        raise InputError("this start has no fish", "give it some, or remove it")
    born = for_each_row(fish, fish.traits.get(BROOD_YEAR, pick(spawned, fish[ORIGIN]))).astype(int)
    if born.min() < year:
        message = f"fish of brood {born.min()} are {year + first - born.min()} at the first spawning, in {year + first}"
        raise InputError(
            f"{message}, but the oldest age is {first}", "mend their age, or raise generations(oldest_age)"
        )
    if born.max() >= year + len(index.broods):
        raise InputError(f"fish of brood {born.max()} are spawned after the run's last year", "mend their date or age")
    numbers = index.number(born - year, origins(fish).run, origins(fish).population)
    return regrouped(indexed(fish.set(**{BORN: born}), index, numbers))
