"""Turning a source statement into rows of fish."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Sequence

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import NEW_YEAR, Array, Values, shift_years, year_of
from anadrome._core.errors import InputError
from anadrome._core.fish import CELL, Fish, by_cell, concatenate, labelled
from anadrome._core.step import Notes
from anadrome._engine.callers import Moment, cast
from anadrome._engine.cells import Labeller, cells_of, of_rows
from anadrome._engine.distributions import Pick
from anadrome._engine.drawing import on_whole_days
from anadrome._engine.evaluator import Session
from anadrome._engine.model import BORN, TABLE_ROW, Argument, Context, SourceCall
from anadrome._engine.runs import pick, plain

_HALF_A_YEAR = 183
_MOST_TRIALS = 100


def written_date(source: SourceCall, session: Session, lanes: Fish) -> Values:
    """`lanes` has a row for each lane. Drawn params are at their medians, so that all replicates agree."""
    return plain(source.written_date(Context(session.world.at_medians, NEW_YEAR, lanes)))  # type: ignore[no-any-return]


def _rows_of(source: SourceCall, lanes: Fish) -> Fish:
    if source.table_rows is None:
        return lanes
    limits.enforce(len(lanes) * source.table_rows, 2 * limits.ROWS, "rows of fish", "shorten the source's table")
    rows = lanes.take(np.repeat(np.arange(len(lanes)), source.table_rows))
    return rows.set(**{TABLE_ROW: np.tile(np.arange(source.table_rows), len(lanes))})


def _behind_the_date(source: SourceCall) -> list[Argument]:
    """The date, after the traits that it is reckoned from."""
    needed, arguments = {"date"}, []
    for argument in reversed(source.traits):
        if argument.name in needed:
            needed |= argument.reads
            arguments.append(argument)
    return arguments[::-1]


def typical_dates(source: SourceCall, session: Session, lanes: Fish) -> tuple[Values, Values]:
    """The source's date with its distributions at their medians: for each of its first rows, and for each lane."""
    fish = _rows_of(source, lanes)
    date = pick(written_date(source, session, lanes), fish[CELL])
    for argument in _behind_the_date(source):
        for draw in argument.draws:
            try:
                law = draw.distribution(Context(session.world, date, fish))
            except InputError as error:
                raise error.at(draw.place) from None
            fish = fish.set(**{draw.trait: 0.0 if isinstance(law, Pick) else law.quantile(0.5)})
        fish = fish.set(**{argument.name: session.value(argument, fish, date)})
    dates = np.floor(fish["date"] + 0.5)
    return plain(dates), plain(_medians(dates, len(lanes)) if source.table_rows else dates)


def _medians(dates: Array, lanes: int) -> Array:
    return np.asarray(np.floor(np.median(dates.reshape(lanes, -1), axis=1)))


def brood_year(source: SourceCall, session: Session, lanes: Fish) -> Values:
    """The year of the date as written, so that a season across New Year is one brood, unless fish come far later."""
    written = written_date(source, session, lanes)
    at_medians = attrs.evolve(session, world=session.world.at_medians)
    typical = typical_dates(source, at_medians, lanes)[1]
    return plain(year_of(np.where(np.abs(typical - written) > _HALF_A_YEAR, typical, written)))  # type: ignore[no-any-return]


def dates_by_brood(source: SourceCall, session: Session, labeller: Labeller, broods: int) -> Array:
    """Its typical date, by brood and lane. Where a series ends too soon for that, the first brood's moves on."""
    first = typical_dates(source, session, labeller.entering(labeller.each_lane(0)))[1] + np.zeros(labeller.lanes)
    if broods > 1 and not source.table_rows:
        with contextlib.suppress(InputError):
            every = labeller.entering(concatenate([labeller.each_lane(brood) for brood in range(broods)]))
            return np.broadcast_to(typical_dates(source, session, every)[1], len(every)).reshape(broods, -1)
    return shift_years(first, np.arange(broods)[:, None]) if broods > 1 else first[None]


def days_before_typical(source: SourceCall) -> int:
    """How long before its typical date the first of its fish are taken to come."""
    return _HALF_A_YEAR * any("fish" in argument.varies for argument in _behind_the_date(source))


def _founders(source: SourceCall, session: Session, rows: Fish, moment: Moment) -> Fish:
    """The spawners of a seeded year. The source tallies them, perhaps from arguments that themselves count them."""
    trial = attrs.evolve(session, expected=True, detailed=False, spoiled=np.zeros(len(session.world.replicates), bool))
    spawners = rows
    for _ in range(_MOST_TRIALS):
        trial.notes, cells = Notes(), attrs.evolve(cells_of(rows), spawners=spawners)
        begun = cast(source.call, trial, source.stage, cells, {}).changed("begin", labelled(rows, cells), moment)
        counted = trial.notes.tallies.get((source.stage, source.call.name, "spawners"), by_cell(begun, begun.count))
        before, spawners = spawners, rows.with_count(pick(counted, rows[CELL]))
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


def _with_traits(source: SourceCall, session: Session, fish: Fish, traits: Sequence[Argument], date: Values) -> Fish:
    for argument in traits:
        # `begin` may have set the trait already, from the adults that returned.
        if argument.name not in fish and len(fish):
            fish = session.assign(argument, fish, source.stage, None if "date" in fish else date)
            if argument.name == "date":
                smoothing = session.smoothing(source.stage, fish, argument.params, argument.reads - {"date"})
                fish = on_whole_days(fish, "date", fish["date"], smoothing)
            fish = session.thinned(fish)
    return fish


def produce(
    source: SourceCall,
    session: Session,
    lanes: Fish,
    chosen: Array,
    year: Values,
    returns: Fish | None,
    needed: Collection[str],
) -> Fish:
    """One brood's fish, in the chosen lanes. `year` is each lane's brood year, and `returns` any adults to spawn."""
    call, cells = source.call, attrs.evolve(cells_of(lanes))
    row_dates, date = typical_dates(source, session, lanes)
    rows = labelled(_rows_of(source, lanes), cells)
    row_dates, rows = pick(row_dates, chosen[rows[CELL]]), rows.take(chosen[rows[CELL]])
    returns = None if returns is None else labelled(returns, cells)
    fish = returns if returns is not None and call.many_crowds else rows
    if not len(fish):
        return fish
    start = row_dates if TABLE_ROW in fish and call.many_crowds else pick(date, fish[CELL])
    moment = Moment(start, returns=returns, brood_year=pick(year, fish[CELL]), crowd_date=date)
    if source.parents and any(one.sees_crowd for one in (*call.arguments, *source.traits, *source.traits_of_young)):
        cells.spawners = _founders(source, session, rows, moment) if returns is None else returns
    actor = cast(call, session, source.stage, cells, {}, needed)
    fish = actor.changed("begin", fish, moment)
    _enforce_limit(source, fish, year, returns is not None)
    if not len(fish):
        return fish
    if returns is not None and (lost := [one for one in source.inherited if one.name not in fish]):
        message = f"{call.name} does not keep its spawners' traits, so they cannot reach the young"
        raise InputError(message, "remove parent(), or have the plugin build its rows from step.returns", lost[0].place)
    fish = session.draw(call.draws, _with_traits(source, session, fish, source.traits, date), source.stage)
    fish = actor.changed(
        "finish", fish, Moment(fish["date"], returns=returns, brood_year=pick(year, fish[CELL]), crowd_date=date)
    )
    _enforce_limit(source, fish, year, returns is not None)
    fish = _with_traits(source, session, fish, source.traits_of_young, date)
    if BORN in needed:
        of_the_run = pick(session.world.first_year, of_rows(fish, cells.lane)) + of_rows(fish, cells.shift)
        fish = fish.set(**{BORN: fish.traits.get("brood_year", of_the_run)})
    a, b = session.model.allometry
    if source.sizes == ("length",):
        return fish.set(mass=a * fish["length"] ** b)
    return fish.set(length=(fish["mass"] / a) ** (1 / b)) if source.sizes == ("mass",) else fish
