"""Checks that a process keeps its contract, for plugin authors' tests."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Mapping
from typing import Any

import attrs
import cloudpickle
import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, Season, Values, day_number, year_of
from anadrome._core.errors import InputError, Place, PluginError, unknown
from anadrome._core.fish import ORIGIN, Fish, concatenate, indexed, only_traits
from anadrome._core.index import Index, pick
from anadrome._core.interfaces import Process, crowd_methods, keyword_of, name_of, takes_many_crowds
from anadrome._core.parameters import KINDS, Declaration, Trait, declarations, fault_of, from_spelling
from anadrome._core.registry import Registry, vet
from anadrome._core.step import Notes
from anadrome._engine.callers import Caller, Cue
from anadrome._engine.context import Context
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.merging import RowLimit
from anadrome._engine.model import Argument, Call, Model, Rules
from anadrome._engine.runs import Runs

__all__ = ["check_process"]

_TODAY = day_number(2010, 5, 15)
_COUNTS = np.array([2, 40, 1_000, 6, 30_000, 200])
_LENGTHS = np.array([28.0, 35, 66, 110, 143, 300])
# Each row's number before it was split or moved.
_FIRST_ROW = "_first_row"
_HERE = Place("contract")
_NO_MODEL = Model(
    stages=(),
    order=(),
    populations=(),
    tracks=(),
    metrics=(),
    read=frozenset(),
    read_by_year=frozenset(),
    rules=Rules(5, 0, 1, 0.0),
    allometry=(1e-5, 3),
    discrete=frozenset(),
    defaults={},
    sharp=False,
)


def _example(declared: Declaration) -> Any:
    """A value for a parameter that the caller left out."""
    kinds = {
        "date": _TODAY + 20,
        "day of year": day_number(PATTERN_YEAR, 6, 1),
        "season": Season.between("Apr 1", "Jul 29"),
    }
    least = next((bound for bound in (declared.min, declared.above) if bound is not None), None)
    if declared.unit in (*kinds, "text", "table", "stage"):
        return kinds.get(declared.unit, "example")
    if declared.max is None:
        return (least or 0) + 23.0
    return declared.max - 1.0 if least is None else least + min(20.0, (declared.max - least) / 2)


@functools.cache
def _known_traits() -> dict[str, Trait]:
    return {name: trait for entry in Registry().entries() for name, trait in entry.process.writes.items()}


def _example_fish(process: type[Process], traits: Mapping[str, Values], optional: bool) -> Fish:
    known = _known_traits()
    rows = np.arange(len(_COUNTS))
    fish = Fish(_COUNTS, date=_TODAY, length=_LENGTHS, mass=1e-5 * _LENGTHS**3, **{_FIRST_ROW: rows})
    for name in (*process.reads, *(process.reads_if_present if optional else ())):
        trait = known.get(name, Trait())
        if name not in fish:
            fish = fish.set(
                **{name: _TODAY - rows if trait.unit == "date" else 1 + rows * (1 if trait.discrete else 0.1)}
            )
    # With nothing optional, the fish have only what the process declares.
    grown = getattr(process, "grows", "")
    lists_traits = any(declared.unit == "traits" for declared in declarations(process).values())
    declared = {
        "date",
        _FIRST_ROW,
        grown,
        *process.reads,
        *(["length"] * lists_traits),
        *(fish.traits if optional else ()),
    }
    return only_traits(fish, declared).set(**traits)


@attrs.frozen
class _Trial:
    """One way of calling a process. With `by_row`, each argument that can be an array is one.

    There is a crowd for each of the `factors`, by which its numeric arguments are multiplied.
    """

    process: type[Process]
    arguments: Mapping[str, Any]
    expected: bool
    by_row: bool = False
    factors: tuple[float, ...] = (1.0,)

    def _argument(self, name: str, value: float, declared: Declaration) -> Argument:
        plain = declared.unit not in KINDS and all(declared.admits(value * f, value * f) for f in self.factors)
        values = value * np.array(self.factors if plain else [1.0] * len(self.factors))

        def evaluate(context: Context) -> Any:
            one_each = self.by_row and not (declared.over_time or declared.shared)
            own = values[pick(context.origins.within.batch, context.origins.numbers)]
            return own + np.zeros(len(context.fish)) if one_each else own

        return Argument(name, evaluate, _HERE, declared, varies=frozenset({"replicate"}))

    def _caller(self, evaluator: Evaluator, index: Index) -> Caller:
        constants, varying = dict(self.arguments), []
        for name, declared in declarations(self.process).items():
            if declared.trait:
                constants[name] = None
            elif isinstance(constants[name], float):
                varying.append(self._argument(name, constants[name], declared))
        call = Call(name_of(self.process), self.process, constants, tuple(varying), frozenset(), _HERE)
        return Caller(call, evaluator, "test", index, {})

    def outcome(self, *crowds: Fish, steps: int = 1, days: float = 1.0, first: int = 0) -> dict[str, Array]:
        """Numbers that sum up what the process did to the fish of each original row, with a row for each crowd.

        The crowds take the factors from the `first` on, and the luck that goes with each.
        """
        keyword, notes = keyword_of(self.process), Notes()
        index = Index(runs=len(crowds), batches=first if len(crowds) == 1 else np.arange(len(crowds)))
        runs, rows = Runs(index=index, batches=range(len(self.factors))), RowLimit(1, _NO_MODEL)
        evaluator = Evaluator(model=_NO_MODEL, runs=runs, expected=self.expected, rows=rows, notes=notes, detailed=True)
        sized = [crowd.take(slice(1)).with_count(1.0) if keyword == "source" else crowd for crowd in crowds]
        fish = concatenate([indexed(crowd, index, np.full(len(crowd), n)) for n, crowd in enumerate(sized)])
        caller, given = self._caller(evaluator, index), set(fish.traits)
        fish = self._sourced(caller, fish) if keyword == "source" else self._passed(caller, keyword, fish, steps, days)
        self._check_writes(given, fish, keyword)
        tallies = {f"tally {key[-1]}": np.reshape(amount, (-1, 1)) for key, amount in notes.tallies.items()}
        if keyword == "source":
            return {"count": fish.crowd_sums()[:, None]} | tallies
        labels = {name for name, trait in self.process.writes.items() if trait.discrete}
        values = {
            name: x != 0 if name in labels else x for name, x in fish.traits.items() if name not in ("date", ORIGIN)
        }
        origin, size = fish.crowd * len(_COUNTS) + fish[_FIRST_ROW].astype(int), len(crowds) * len(_COUNTS)
        sums = {name.lstrip("_"): np.bincount(origin, fish.count * x, size) for name, x in values.items()}
        return {name: total.reshape(len(crowds), -1) for name, total in sums.items()} | tallies

    def _sourced(self, caller: Caller, fish: Fish) -> Fish:
        year = float(year_of(_TODAY))
        fish = caller.changed("begin", _locked(only_traits(fish, ())), Cue(_TODAY, brood_year=year))
        names = [name for name, declared in declarations(self.process).items() if declared.trait]
        fish = fish.set(**{name: self.arguments[name] for name in names if self.arguments[name] is not None})
        assert "date" in fish, 'a Source needs the parameter date = parameter("date", trait=True)'
        return caller.changed("finish", _locked(fish), Cue(fish["date"], brood_year=year))

    def _passed(self, caller: Caller, keyword: str, fish: Fish, steps: int, days: float) -> Fish:
        fish = _locked(caller.changed("enter", _locked(fish), Cue(fish["date"])))
        if keyword == "observe":
            return caller.changed("observe", fish, Cue(fish["date"]))
        if keyword == "exit":
            fish = fish.set(_exit=np.minimum(np.asarray(caller.numbers("schedule", fish, Cue(fish["date"]))), 1e9))
        if getattr(self.process, "once", False):
            hazard = caller.numbers("hazard", fish, Cue(fish["date"]))
            return fish.set(_survival=np.exp(-(0 if hazard is None else hazard)))
        fish = fish.set(_survival=1.0)
        for n in range(steps):
            fish = self._stepped(caller, keyword, fish, Cue(_TODAY + n * days, days))
        return fish

    def _stepped(self, caller: Caller, keyword: str, fish: Fish, moment: Cue) -> Fish:
        fish = _locked(caller.changed("update", _locked(fish.set(date=moment.date)), moment))
        if keyword == "growth":
            return fish.set(**{getattr(self.process, "grows", ""): np.asarray(caller.numbers("grow", fish, moment))})
        moment.grown = grown = _locked(fish.set(length=fish["length"] + moment.days) if "length" in fish else fish)
        answer = caller.numbers("hazard" if keyword == "mortality" else "leaving", fish, moment)
        return grown.set(_survival=fish["_survival"] * np.exp(-(0 if answer is None else answer)))

    def _check_writes(self, given: set[str], fish: Fish, keyword: str) -> None:
        declared = declarations(self.process)
        allowed = {*given, *self.process.writes, *(name for name in declared if declared[name].trait)}
        extra = [name for name in fish.traits if name not in allowed and not name.startswith("_")]
        assert not extra, f"it sets the trait '{extra[0]}', which `writes` does not list"
        optional = {declaration.sets for declaration in declared.values()}
        unset = [name for name in self.process.writes if name not in fish and name not in optional]
        assert not (unset and len(fish)), f"it lists '{unset[0]}' in `writes`, but does not set it"


def _locked(fish: Fish) -> Fish:
    for column in (fish.count, *fish.traits.values()):
        column.flags.writeable = False
    return fish


def _agree(first: Mapping[str, Array], second: Mapping[str, Array], circumstance: str) -> None:
    for name in first.keys() & second.keys():
        assert np.allclose(first[name], second[name], rtol=1e-6, atol=0), f"its {name} changes {circumstance}"


def _check_many_crowds(process: type[Process], arguments: Mapping[str, Any], fish: Fish) -> None:
    """Three crowds, which differ in their fish and their arguments, give together what each gives alone."""
    other = fish.with_count(7 * fish.count[::-1])
    other = other.set(length=1.2 * other["length"]) if "length" in other else other
    labels = {
        name: fish[name] + len(fish)
        for name in process.reads
        if name in _known_traits() and _known_traits()[name].discrete
    }
    crowds = (
        fish,
        other.set(**labels),
        fish.take(slice(1, 3)).set(**{name: x[1:3] + len(fish) for name, x in labels.items()}),
    )
    for expected in (True, False):
        trial = _Trial(process, arguments, expected, factors=(1.0, 0.9, 0.95))
        try:
            together = trial.outcome(*crowds, steps=3)
        except PluginError as error:
            raise AssertionError(f"with many crowds in one table: {error}") from error
        for n, crowd in enumerate(crowds):
            advice = "among other crowds, though it claims many_crowds: use fish.crowd_total and the like"
            _agree(trial.outcome(crowd, steps=3, first=n), {name: x[n] for name, x in together.items()}, advice)


def _check(process: type[Process], arguments: Mapping[str, Any], fish: Fish) -> None:
    for expected in (True, False):
        trial = _Trial(process, arguments, expected)
        usual = trial.outcome(fish)
        _agree(
            usual,
            trial.outcome(fish),
            "from one run to the next: draw only from step.rng, and keep state in step.memory",
        )
        _agree(usual, attrs.evolve(trial, by_row=True).outcome(fish), "when an argument has a value for each row")
        trial.outcome(fish.take(slice(1)))
        try:
            trial.outcome(fish.take(slice(0)))
        except PluginError as error:
            raise AssertionError(f"with no fish at all: {error}") from error
    trial, rows = _Trial(process, arguments, True), np.arange(len(fish))
    usual, halves = trial.outcome(fish, steps=3), np.concatenate([rows, rows[::2]])
    _agree(usual, trial.outcome(fish.take(rows[::-1]), steps=3), "when rows are reordered")
    split = fish.take(halves).with_count(fish.count[halves] / np.bincount(halves)[halves])
    _agree(usual, trial.outcome(split, steps=3), "when rows are split: weigh each row by its count")
    if takes_many_crowds(process):
        _check_many_crowds(process, arguments, fish)
    if vars(process).get("feels_crowd") is not None and not crowd_methods(process) and keyword_of(process) != "source":
        alone = {
            name: x[:, :1] for name, x in trial.outcome(fish.take(slice(1)), steps=3).items() if "tally" not in name
        }
        _agree(alone, {name: x[:, :1] for name, x in usual.items()}, "with the other fish, though feels_crowd is empty")
    if process.step_exact:
        _agree(usual, trial.outcome(fish, days=3.0), "with the length of the step, though it claims to be step_exact")
    copy = pickle.loads(cloudpickle.dumps(process(**arguments)))
    _agree(usual, _Trial(type(copy), arguments, True).outcome(fish, steps=3), "after pickling")


def check_process(process: type[Process], traits: Mapping[str, Values] | None = None, /, **arguments: Any) -> None:
    """Raise AssertionError, with the reason, unless the process keeps its contract.

    Arguments are in their declared units; those left out get their defaults, or a value within their range.
    `traits` gives the six example rows other values of any trait. It checks shapes, finite values, that the
    input is left alone, split and reordered rows, an empty population, both modes, `step_exact`,
    `many_crowds`, an empty `feels_crowd` and pickling.
    """
    try:
        vet(process)
        declared = declarations(process)
        if extra := arguments.keys() - declared.keys():
            raise unknown("parameter", min(extra), declared)
        for name, one in declared.items():
            default = (
                {"length": Trait("mm")} if one.unit == "traits" else _example(one) if one.required else one.default
            )
            value = arguments.get(name, default)
            value = from_spelling(value, one.unit) if isinstance(value, str) else value
            assert not (fault := fault_of(value, one)), f"'{name}' is {fault}"
            arguments[name] = float(value) if isinstance(value, int) else value
        with np.errstate(all="ignore"):
            for optional in (True, False):
                _check(process, arguments, _example_fish(process, traits or {}, optional))
    except (AssertionError, InputError, PluginError, TypeError, pickle.PicklingError) as error:
        reason = str(error).removeprefix(f"{_HERE}: ")
        reason += "; never write into the arrays of the fish" * ("read-only" in reason)
        raise AssertionError(f"{getattr(process, '__name__', process)} breaks its contract: {reason}") from error
