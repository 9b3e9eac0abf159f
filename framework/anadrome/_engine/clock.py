"""Time in a stage: day by day, or in long steps where those are exact."""

from __future__ import annotations

import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Values, iso, new_year, year_of
from anadrome._core.errors import InputError, Uncovered
from anadrome._core.fish import ORIGIN, Fish, by_origin, concatenate, index_of
from anadrome._core.index import pick
from anadrome._core.rows import rows_by_crowd, without_empty_rows
from anadrome._engine.callers import Caller, Cue
from anadrome._engine.deaths import kill
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.growing import SIZES, resized
from anadrome._engine.legs import DAYS, Leg
from anadrome._engine.model import EXIT_DATE, Stage
from anadrome._engine.results.books import Books

# In expected mode a daily chance never empties a stage. This share of a brood's entrants leaves at once.
_NEGLIGIBLE = 1e-9
_LEAVERS_HELD_UNMERGED = 150


class Clock:
    """Takes fish that have their exit dates through the days of a leg, and counts their deaths."""

    def __init__(self, stage: Stage, leg: Leg, evaluator: Evaluator, callers: dict[str, Caller], books: Books) -> None:
        self._stage, self._leg, self._evaluator, self._books = stage, leg, evaluator, books
        self.deaths: dict[str, Values] = {}
        self._mortalities = [callers[call.name] for call in stage.mortalities]
        self._growth = callers[stage.growth.name] if stage.growth else None
        of_growth = stage.growth.arguments if stage.growth else ()
        self._sizes_read = SIZES & {name for argument in of_growth for name in argument.reads}
        self._updaters = [callers[call.name] for call in stage.timed if "update" in call.methods]
        self._exit = callers[stage.exit.name] if stage.exit and stage.leaves_by_chance else None

    def run(self, fish: Fish, until: float, entered: Values, last_entry: float) -> tuple[Fish, Fish]:
        """The leavers, each dated the day on which it leaves, and those whom daily steps have not seen out by `until`.

        `entered` is how many of each origin have come so far.
        """
        staying = fish[EXIT_DATE] > fish["date"]
        leavers = [fish.take(slice(0))]
        if not staying.all():
            leavers, fish = [fish.take(~staying)], fish.take(staying)
        if self._stage.longest_step != "day" or not len(fish):
            return concatenate([*leavers, *self._in_leaps(fish)]), fish.take(slice(0))
        gone, fish = self._day_by_day(fish, until, _NEGLIGIBLE * entered, last_entry + limits.STAGE_DAYS)
        return concatenate([*leavers, *gone]), fish

    def _advance(self, fish: Fish, date: Values, days: Values) -> Fish:
        cue = Cue(date, days)
        for caller in self._updaters:
            fish = caller.changed("update", fish, cue)
        if self._sizes_read:
            # Once the step's sizes are roughly known, the arguments can be taken over them.
            cue.grown = self._grown(fish, cue, self._sizes_read)
        cue.grown = grown = self._grown(fish, cue, SIZES)
        hazards = {}
        for caller in self._mortalities:
            if (hazard := caller.numbers("hazard", fish, cue)) is not None:
                hazards[caller.call.name] = hazard
        return kill(grown, hazards, self._evaluator.dice(self._stage.name, "(deaths)", index_of(fish)), self.deaths)

    def _grown(self, fish: Fish, cue: Cue, wanted: frozenset[str]) -> Fish:
        if self._growth is None or (size := self._growth.numbers("grow", fish, cue)) is None:
            return fish
        trait, power = getattr(self._growth.call.process, "grows", ""), self._evaluator.model.allometry[1]
        return fish.set(**{trait: size}) if wanted == {trait} else resized(fish, trait, size, power)

    def _in_leaps(self, fish: Fish) -> list[Fish]:
        """Each row on its own clock, to its exit or to the next New Year."""
        leavers: list[Fish] = []
        while len(fish):
            start, end = fish["date"], fish[EXIT_DATE]
            if self._stage.longest_step == "year":
                end = np.minimum(end, new_year(year_of(start) + 1))
            try:
                fish = self._advance(fish.set(_step_end=end), start, end - start)
            except Uncovered as error:
                late = start >= min(error.day, start.max())
                self._books.lose(error, fish.take(late))
                fish = fish.take(~late)
                continue
            fish = fish.set(date=fish["_step_end"])
            done = fish["date"] >= fish[EXIT_DATE]
            if done.all():
                return [*leavers, fish]
            leavers.append(fish.take(done))
            fish = fish.take(~done)
        return leavers

    def _day_by_day(self, fish: Fish, until: float, negligible: Values, last_day: float) -> tuple[list[Fish], Fish]:
        rows, crowds = self._evaluator.rows, index_of(fish).crowds
        queue = fish.take(np.argsort(fish["date"], kind="stable"))
        dates, starts = np.unique(queue["date"], return_index=True)
        ends = [*starts[1:].tolist(), len(queue)]
        arrivals = list(zip(dates.tolist(), starts.tolist(), ends, strict=True))[::-1]
        exit_dates = set(np.unique(queue[EXIT_DATE]).tolist())
        present = queue.take(slice(0))
        leavers: list[Fish] = []
        most_rows, held = np.full(crowds, rows.limit * 6 // 5), np.zeros(crowds)
        day = 0.0
        while arrivals or len(present):
            if not len(present):
                day = arrivals[-1][0]
            if day >= until:
                to_come = queue.take(slice(arrivals[-1][1] if arrivals else len(queue), None))
                return leavers, concatenate([present, to_come])
            grew = bool(self._updaters)
            if arrivals and arrivals[-1][0] == day:
                _, start, end = arrivals.pop()
                present, grew = concatenate([present, queue.take(slice(start, end))]), True
                self._books.met(self._leg, DAYS, present)
            if grew and len(present) > rows.limit and (crowded := rows_by_crowd(present) > most_rows).any():
                present = rows.merged(present, rows.limit, most_rows)
                most_rows[crowded] = np.maximum(rows.limit, rows_by_crowd(present) * 3 // 2)[crowded]
            try:
                stepped = self._advance(present, day, 1.0)
                gone = self._leaving(stepped, day, day + 1 in exit_dates, negligible)
            except Uncovered as error:
                self._books.lose(error, concatenate([present, queue.take(queue["date"] > day)]))
                break
            day += 1
            present = stepped.set(date=day)
            if gone is not None:
                leavers.append(without_empty_rows(present.with_count(gone)))
                present = without_empty_rows(present.with_count(present.count - gone))
                held += rows_by_crowd(leavers[-1])
                if (full := held > _LEAVERS_HELD_UNMERGED * rows.limit).any():
                    leavers = [rows.merged(concatenate(leavers), rows.limit, np.where(full, 0, np.inf))]
                    held[full] = 0
            if len(present) and day > last_day:
                raise self._endless(day)
        return leavers, queue.take(slice(0))

    def _leaving(self, fish: Fish, day: float, some_are_due: bool, negligible: Values) -> Values | None:
        gone: Values | None = None
        if self._exit and len(fish) and (chance := self._exit.numbers("leaving", fish, Cue(day, 1.0))) is not None:
            gone = self._exit.dice.binomial(fish, fish.count, chance)
            if self._evaluator.expected and np.any(spent := by_origin(fish, fish.count) < negligible):
                gone = np.where(pick(spent & (by_origin(fish, chance + 0 * gone) > 0), fish[ORIGIN]), fish.count, gone)
        if some_are_due:
            return np.where(fish[EXIT_DATE] <= day + 1, fish.count, 0.0 if gone is None else gone)
        return gone

    def _endless(self, day: float) -> InputError:
        message = f"fish are still in stage '{self._stage.name}' on {iso(day)}, past the limit of {limits.STAGE_DAYS:,}"
        fix, place = "give the stage an exit that every fish can reach", (self._stage.exit or self._stage).place
        return InputError(f"{message} days in one stage", fix, place)
