"""The tables of one replicate: what its processes recorded, its profiles, and its tracks by class."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from anadrome._core.dates import Array, as_dates
from anadrome._core.errors import InputError, PluginError
from anadrome._core.fish import Fish, origins
from anadrome._core.interfaces import Process
from anadrome._core.rows import for_each_row, groups_of, is_hidden
from anadrome._core.step import Columns, Record
from anadrome._engine.model import POPULATION, Model, Track
from anadrome._engine.results.profiles import Profiles, added_up

_BROOD = "_brood"


def _length(table: Columns) -> int:
    return len(next(iter(table.values())))


def stack(parts: Sequence[Columns]) -> dict[str, Array]:
    """One table from several. A column that some lack is blank there."""
    columns = {name: column for part in parts for name, column in part.items()}

    def blank(like: Array, size: int) -> Array:
        return np.full(size, {"U": "", "M": np.datetime64("NaT", "D")}.get(np.asarray(like).dtype.kind, math.nan))

    return {
        name: np.concatenate([part[name] if name in part else blank(like, _length(part)) for part in parts])
        for name, like in columns.items()
    }


def _rows(table: Columns, rows: Array) -> dict[str, Array]:
    return {name: column[rows] for name, column in table.items()}


def _of_brood(brood: int | Array, table: Columns) -> dict[str, Array]:
    return {_BROOD: np.full(_length(table), brood), **table}


def _summary(
    process: type[Process], tables: Mapping[str, Columns], lines: Sequence[tuple[str, type]]
) -> dict[str, Columns]:
    """A table that does not say whose its rows are is made again for each population, so that they never blend."""

    def made(given: Mapping[str, Columns]) -> dict[str, Columns]:
        try:
            return dict(process.summarise(given, lines))
        except InputError:
            raise
        except Exception as error:
            raise PluginError(f"{process.__name__}.summarise failed with {error!r}") from error

    whole = made(tables)
    parts: dict[str, list[Columns]] = {name: [] for name, table in whole.items() if POPULATION not in table}
    labelled = {name: table for name, table in tables.items() if POPULATION in table}
    for population in dict.fromkeys(one for table in labelled.values() if parts for one in table[POPULATION].tolist()):
        own = {name: _rows(table, table[POPULATION] == population) for name, table in labelled.items()}
        for name, table in made({name: table for name, table in own.items() if _length(table)}).items():
            if name in parts:
                parts[name].append({POPULATION: np.full(_length(table), population), **table})
    return whole | {name: stack(pieces) for name, pieces in parts.items() if pieces}


class Recorder:
    def __init__(self, model: Model) -> None:
        self.profiles = Profiles()
        self._model = model
        self._tracked: dict[str, list[list[Array]]] = {}

    def _owners(self, fish: Fish) -> tuple[Array, Array]:
        return for_each_row(fish, origins(fish).brood), for_each_row(fish, origins(fish).population)

    def track(self, track: Track, fish: Fish, starting: bool) -> None:
        if track.width is not None:
            part = [*self._owners(fish), fish[track.traits.group], fish.count * starting, fish.count * (not starting)]
            self._tracked.setdefault(track.name, []).append(part)

    def _labelled(self, record: Record) -> dict[str, Array]:
        brood, population = self._owners(record.fish)
        names = np.array(self._model.populations)[population] if self._model.populations else population
        if not record.by_row:
            # A pool's record goes to its largest brood, and to no one population.
            brood = np.array([np.bincount(brood, record.fish.count).argmax()])
            names = names[:1] if population.min() == population.max() else np.array([""])
        label = {POPULATION: np.full(_length(record.columns), names)} if self._model.populations else {}
        return _of_brood(brood, label | record.columns)

    def tables(self, records: Sequence[Record], first_year: int | None, first_brood: int) -> dict[str, Columns]:
        """With a `first_year`, each table starts with the brood year. Earlier broods than the first are left out."""
        parts: dict[str, list[Columns]] = {}
        for record in records:
            if record.columns and (record.by_row or len(record.fish)):
                parts.setdefault(record.table, []).append(self._labelled(record))
        for name, brood, columns in self.profiles.tables():
            parts.setdefault(name, []).append(_of_brood(brood, columns))
        tables = {name: stack(pieces) for name, pieces in parts.items()}
        tables = {name: table for name, table in (tables | self._summaries(tables)).items() if not is_hidden(name)}
        shown = list(tables.values())
        tables |= {t.name: self._track_table(t, shown) for t in self._model.tracks if t.name in self._tracked}
        finished: dict[str, Columns] = {}
        for name, table in tables.items():
            order = np.argsort(table[_BROOD], kind="stable")
            table = _rows(table, order[table[_BROOD][order] >= first_brood])
            broods = table.pop(_BROOD)
            finished[name] = table if first_year is None else {"brood_year": first_year + broods, **table}
        return finished

    def _summaries(self, recorded: dict[str, dict[str, Array]]) -> dict[str, dict[str, Array]]:
        stages = {stage.name: stage for stage in self._model.stages}
        lines = [(name, call.process) for name in self._model.order for call in stages[name].calls]
        plain = vars(Process)["summarise"].__func__
        processes = dict.fromkeys(p for _, p in lines if getattr(p.summarise, "__func__", None) is not plain)
        by_brood: dict[int, dict[str, Columns]] = {0: {}}
        for name, table in recorded.items() if processes else ():
            for brood, rows in groups_of(table[_BROOD]):
                by_brood.setdefault(brood, {})[name] = {key: x[rows] for key, x in table.items() if key != _BROOD}
        made: dict[str, list[Columns]] = {}
        for brood, tables in by_brood.items():
            own = {name: table for one in processes for name, table in _summary(one, tables, lines).items()}
            for name, columns in own.items():
                made.setdefault(name, []).append(_of_brood(brood, columns))
        return {name: stack(pieces) for name, pieces in made.items()}

    def _track_table(self, track: Track, recorded: list[dict[str, Array]]) -> dict[str, Array]:
        """Survival by class, with whatever was recorded once for each class, such as a mother's length."""
        columns = list(map(np.concatenate, zip(*self._tracked[track.name], strict=True)))
        brood, population, classes, entered, survived = added_up(columns[:3], *columns[3:])
        key, names = track.trait or "class", self._model.populations
        shown = as_dates(classes) if track.unit == "date" else classes
        table = {_BROOD: brood} | ({POPULATION: np.array(names)[population]} if names else {})
        table[key] = np.array(track.labels)[classes.astype(int)] if track.labels else shown
        for other in recorded if track.trait and track.width == 0 and not track.labels else []:
            if key in other and np.array_equal(np.sort(other[key]), np.union1d(other[key], classes)):
                order = np.argsort(other[key])
                rows = order[np.searchsorted(other[key], classes, sorter=order)]
                table |= {name: column[rows] for name, column in other.items() if name not in table}
        return table | {"entered": entered, "survived": survived, "survival": survived / entered}
