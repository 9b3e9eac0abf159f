"""What a process is told about the present step, and how it draws and records."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.errors import Place
from anadrome._core.fish import Fish, by_origin, index_of
from anadrome._core.luck import Dice, random_stream

Columns: TypeAlias = Mapping[str, Any]


class Record(NamedTuple):
    """Rows of a table: one for each row of `fish` if `by_row`, and otherwise about all of them."""

    table: str
    columns: dict[str, Array]
    fish: Fish
    by_row: bool


@attrs.define
class Notes:
    """What has been noted in a block's runs, until the engine takes it. A tally has an amount for each origin."""

    tallies: dict[tuple[str, str, str], Values] = attrs.Factory(dict)
    records: list[Record] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)
    serials_issued: int = 0
    # The stage, line and method of each process that has asked for a total of its crowd.
    felt: set[tuple[str, str, str]] = attrs.Factory(set)
    # If given, a run with a value out of range is marked here and goes on, so that the others need not run again.
    spoiled: Array | None = None
    # The run whose crowd a process had alone when it failed.
    failed_run: int | None = None

    def undoing(self) -> Callable[[], None]:
        """A function that takes back whatever is tallied and recorded from now on."""
        tallies, records = dict(self.tallies), len(self.records)

        def undo() -> None:
            self.tallies, self.records = tallies, self.records[:records]

        return undo

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


@attrs.define(kw_only=True)
class Step:
    """One step of one process.

    `date` is when it starts and `days` how long it lasts; both have a value for each row when the engine
    crosses a stage at once. `grown` is the same rows at its end. `memory` is the process's own, and lasts
    while fish are in the stage. Without `recording`, nobody wants this run's tables. A Source also has its `brood_year`
    and, once there are generations, the adults that came back as `returns`.
    """

    days: Values = 1.0
    date: Values = 0.0
    expected: bool = False
    grown: Fish = Fish([])
    returns: Fish | None = None
    brood_year: Values = 0.0
    recording: bool = True
    stage: str = ""
    name: str = ""
    memory: dict[str, Any] = attrs.Factory(dict)
    _place: Place | None = None
    _seed: object = 0
    _notes: Notes = attrs.Factory(Notes)
    _dice: Dice | None = None
    _tallies: tuple[str, ...] | None = None
    _needed: Collection[str] | None = None
    # The fish that the process is given with this step.
    _fish: Fish = Fish(1.0)

    def _thrown(self) -> Dice:
        if self.expected:
            return Dice(None)
        if self._dice is None:
            rng = random_stream(self._seed, self.stage, self.name)
            self._dice = Dice(lambda _: rng)
        return self._dice

    @property
    def rng(self) -> np.random.Generator:
        """This process's own random stream. Expected mode has none."""
        return self._thrown().stream(self._thrown().batch)

    def random(self, fish: Fish) -> Array:
        """A number from 0 to 1 for each of these rows. It is the row's, and not each fish's."""
        return self._thrown().uniform(fish)

    def draw(self, count: Array, probability: Values) -> Array:
        """How many fish of each row an event befalls: a binomial draw, or its mean in expected mode."""
        return self._thrown().binomial(self._fish, count, probability)

    def choose(self, count: Array, number: Values) -> Array:
        """How many fish of each row are among `number` picked at random from its crowd, or all if they are fewer."""
        index_of(self._fish).on_total()
        return self._thrown().choose(self._fish, count, number)

    def whole(self, count: Values) -> Values:
        """A count as whole fish, up or down by chance so that it keeps its mean. Expected mode leaves it as it is."""
        return self._thrown().whole(self._fish, count)

    def needs(self, trait: str) -> bool:
        """Whether anything later reads this trait, so that it is worth rows of its own."""
        return self._needed is None or trait in self._needed

    def serial_numbers(self, how_many: int) -> Array:
        """Labels, above 0, that nothing else in this run has been given."""
        self._notes.serials_issued += how_many
        return np.arange(1.0, how_many + 1) + (self._notes.serials_issued - how_many)

    def record(self, table: str, fish: Fish | None = None, /, **columns: Any) -> None:
        """Add rows to a table of the result. A single value is repeated down its column.

        With `fish`, each row goes to the brood and population of that row of theirs, or of their only one.
        """
        if not table.isidentifier():
            raise ValueError(f"a table's name is also its file's, so '{table}' must be a plain name")
        if fish is None and self.recording and index_of(self._fish).crowds > 1:
            raise ValueError(f"with many crowds, say whose rows they are: step.record('{table}', fish, ...)")
        if self.recording:
            arrays = {name: np.asarray(values) for name, values in columns.items()}
            shape = np.broadcast_shapes((1 if fish is None else len(fish),), *{one.shape for one in arrays.values()})
            named = {name: one if one.shape == shape else np.full(shape, one) for name, one in arrays.items()}
            self._notes.records.append(Record(table, named, self._fish if fish is None else fish, fish is not None))

    def tally(self, name: str, amount: Values) -> None:
        """Add to a number that metrics read as `stage.process.name`: the crowd's amount, or each row's."""
        if self._tallies is not None and name not in self._tallies:
            raise ValueError(f"'{name}' is not listed in `tallies`")
        fish, key = self._fish, (self.stage, self.name, name)
        if index_of(fish).size == 1:
            added: Values = float(np.sum(amount))
        elif np.size(amount) == len(fish):
            added = by_origin(fish, np.ravel(amount))
        elif index_of(fish).crowds == 1:
            # The broods and populations of a pool share it by their numbers.
            added = by_origin(fish, np.sum(amount) * fish.count / fish.count.sum())
        else:
            raise ValueError(f"with many crowds, the tally '{name}' needs an amount for each row")
        self._notes.tallies[key] = self._notes.tallies.get(key, 0.0) + added

    def warn(self, message: str) -> None:
        """Tell the user something that bears on the result."""
        text = f"{self.name} in stage {self.stage}: {message}" if self.stage else f"{self.name}: {message}"
        self._notes.warn(f"{self._place}: {text}" if self._place else text)
