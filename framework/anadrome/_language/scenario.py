"""A whole scenario, checked: every mistake that can be found is reported at once."""

from __future__ import annotations

import contextlib
import itertools
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import attrs

from anadrome._core import limits, units
from anadrome._core.dates import NEW_YEAR
from anadrome._core.discovery import Package, installed
from anadrome._core.errors import AnadromeWarning, InputError, Place, closest, did_you_mean, together, unknown
from anadrome._core.interfaces import Process
from anadrome._core.registry import PluginFile, Registry
from anadrome._engine.model import (
    BORN,
    EXIT_DATE,
    KNOWN_LENGTH,
    SIZED,
    SPAWNED,
    WAVE,
    Argument,
    Call,
    Model,
    Rules,
    Stage,
)
from anadrome._language import doubts, terse_units
from anadrome._language.calls import CallChecker
from anadrome._language.changes import SETTING, Change, in_order, wiped
from anadrome._language.data import load_dataset
from anadrome._language.functions import bind
from anadrome._language.inputs import Inputs
from anadrome._language.liveness import Liveness
from anadrome._language.metrics import MetricChecker, result_types
from anadrome._language.operators import require
from anadrome._language.outline import Outline, outline
from anadrome._language.params import Parameter, Params, Randomness, shown, written_unit
from anadrome._language.projection import PROJECTION, Projection, check_projection
from anadrome._language.routes import map_routes
from anadrome._language.scope import Scope
from anadrome._language.stages import StageChecker
from anadrome._language.syntax import Node, Param
from anadrome._language.values import DAY, NUMBER, TEXT, AlreadyReported, Expression, Turn, Type, mismatch, type_of
from anadrome._tables.dataset import Dataset

_T = TypeVar("_T")
_MOST_ERRORS = 20
_LAST, _MOST_BYTES_KEPT = threading.local(), 1_000_000
# Each setting's default, least and greatest value.
_SETTINGS: dict[str, dict[str, tuple[float, float, float]]] = {
    "allometry": {"a": (2.87e-5, 1e-12, 1e3), "b": (2.81, 0.1, 10)},
    "generations": {
        "oldest_age": (5, 1, 30),
        "quasi_extinction": (50, 0, limits.FISH),
        "window": (4, 1, 100),
        "year_starts": (NEW_YEAR, NEW_YEAR, NEW_YEAR + 365),
    },
}


@attrs.frozen(kw_only=True)
class Checked:
    """A scenario with one set of params, ready to run."""

    title: str
    model: Model
    params: Mapping[str, Parameter]
    arguments: Mapping[str, Parameter]
    values: Mapping[str, Expression]
    # The draws that are in force, by param or by population.param. Other params may build on them.
    randomness: Mapping[str, Randomness]
    distribution: Callable[[str], tuple[Randomness, Expression] | None]
    fixed_dates: tuple[Place, ...]
    # Whether anything in it depends on which year it is.
    dated: bool
    packages: Mapping[type[Process], Package]
    warnings: tuple[str, ...]
    warnings_of_generations: tuple[str, ...]
    # The metrics that read a param which gives only the first generation's spawners.
    seed_bound_metrics: tuple[str, ...]
    # Each population.param that the scenario sets, and the way to describe any.
    own_params: tuple[str, ...]
    describe: Callable[[str], Parameter]
    # How many powers of units its traits and metrics have in all.
    complexity: float
    projection: Projection | None

    def draw_of(self, name: str) -> Randomness | None:
        """A param's draw: that of the populations which have their own, or else that of all."""
        own = (one for address, one in self.randomness.items() if address.partition(".")[2] == name)
        return next(own, self.randomness.get(name))


class Reading(NamedTuple):
    """A setting's value as it is shown. `number` is a fixed one in base units."""

    value: float | str
    unit: str
    # The setting itself: a Turn if it depends on no param, so that cases which differ in it can run together.
    change: Change
    type: Type | None = None
    number: float | None = None


class _Mistakes:
    def __init__(self) -> None:
        self.errors: list[InputError] = []

    def attempt(self, check: Callable[..., _T], *arguments: Any) -> _T | None:
        try:
            return check(*arguments)
        except AlreadyReported:
            return None
        except RecursionError:
            self.errors.append(InputError("the expressions and params nest too deeply", "flatten some of them"))
        except InputError as error:
            self.errors.append(error)
        if len(self.errors) >= _MOST_ERRORS:
            self.report()
        return None

    def report(self) -> None:
        if self.errors:
            raise together(sorted(self.errors, key=lambda error: error.place[:3] if error.place else ("", 0, 0)))


class ScenarioFiles:
    """A scenario's files, read once, from which it is checked with any settings."""

    def __init__(self, inputs: Inputs, plugins: tuple[type[Process] | PluginFile, ...] = ()) -> None:
        self.inputs = inputs
        self.plugins = plugins
        self.registry = Registry(plugins)
        self._table_mistakes = _Mistakes()
        self.datasets: dict[str, Dataset | None] = {}
        self._checked: dict[tuple[Change, ...], Checked] = {}
        self._units_settled = False
        with warnings.catch_warnings(action="ignore", category=AnadromeWarning):
            self.outline = outline(inputs)
            for name, path in inputs.table_paths.items():
                data, content = self.outline.data[name], inputs.contents[path]
                self.datasets[name] = self._table_mistakes.attempt(
                    load_dataset, data, path, content, bool(self.outline.start)
                )

    def check(self, settings: Iterable[Change] = ()) -> Checked:
        """The settings take effect in order."""
        key = tuple(settings)
        if key not in self._checked:
            if len(self._checked) > 32:
                self._checked.clear()
            # A table keeps its warnings, which join the scenario's, to be issued once.
            with warnings.catch_warnings(action="ignore", category=AnadromeWarning):
                self._checked[key] = self._check_settled(key)
        return self._checked[key]

    def _check_settled(self, settings: tuple[Change, ...]) -> Checked:
        tables = [dataset for dataset in self.datasets.values() if dataset]
        if not self._units_settled:
            self._units_settled, checked = True, None
            with contextlib.suppress(InputError):
                checked = self._check(settings, {})
            if any(table.terse for table in tables):
                terse_units.settle(tables, lambda: self._check((), {}).complexity)
            elif checked:
                return checked
        return self._check(settings, {})

    def changes(self, settings: Iterable[Change]) -> list[Param]:
        return in_order(settings, self.outline.variants)

    def _params(self, text: Outline) -> Params:
        return Params(
            text.params, self.datasets, {key: name.text for key, name in text.populations.items()}, list(text.stages)
        )

    def read_setting(self, settings: Iterable[Change], text: str, current: Parameter) -> Reading:
        """One setting, in the unit of its `current` value, without checking the whole scenario."""
        earlier, (change,) = self.changes(settings), self.changes([text])
        changed, name = self.outline.changed([*earlier, change]), change.name.text
        params, is_argument = self._params(changed), name in changed.arguments
        if change.drawn or (is_argument and change.value.kind == "call"):
            if not is_argument:
                params.check(name.rpartition(".")[2])
            return Reading(change.definition, "", text)
        if not is_argument:
            setting = params.describe(name)
            if setting.type == TEXT:
                return Reading(str(setting.value), "", text)
            params = self._params(self.outline.changed(earlier))
        value, unit = Scope(params, "param").check(change.value), units.parse(current.unit)
        if is_argument and current.value is None:
            unit = written_unit(change.value, value.type)
        elif isinstance(current.value, float) and value.type != (wanted := Type("number", unit.dimension)):
            raise mismatch(value, wanted, f"'{name}'", unit.name)
        if value.varies or (fixed := shown(value.constant, value.type, unit)) is None:
            own = None if is_argument else setting.value
            return Reading(change.definition, "", text) if own is None else Reading(own, unit.name, text)
        if not isinstance(number := value.constant, float):
            return Reading(fixed, unit.name, text)
        turn = Turn(name, value.type, number, change.value.text)
        return Reading(fixed, unit.name, text if value.params else turn, value.type, number)

    def _check(self, settings: tuple[Change, ...], lacking: Mapping[str, set[str]]) -> Checked:
        changes = self.changes(settings)
        text = self.outline.changed(changes)
        mistakes = _Mistakes()
        mistakes.errors += self._table_mistakes.errors
        attempt = mistakes.attempt
        params = self._params(text)
        for name in text.params:
            attempt(params.check, name)
        attempt(_check_addresses, text)
        general = {name: attempt(_general_setting, name, text, params) for name in _SETTINGS}
        ahead = text.settings.get(PROJECTION)
        projection = attempt(check_projection, ahead[-1].call, params) if ahead else None
        if (routes := attempt(map_routes, text.stages)) is None:
            raise together(mistakes.errors)
        checker = StageChecker(text, params, self.registry, CallChecker(attempt), routes, lacking)
        stages = checker.stages()
        if not mistakes.errors and any((more := checker.lacking_on_return()).values()):
            return self._check(settings, {name: traits | lacking.get(name, set()) for name, traits in more.items()})
        types = result_types(stages, checker.track_types)
        metric_checker = MetricChecker(params, types, list(text.metrics), bool(mistakes.errors), _met_later(stages))
        metrics = []
        for line in text.metrics.values():
            metrics.append(attempt(metric_checker.metric, line))
            metric_checker.incomplete = bool(mistakes.errors)
        expectations = [attempt(metric_checker.expectation, line) for line in text.expectations.values()]
        mistakes.report()
        allometry, rules = general["allometry"] or {}, general["generations"] or {}
        inherited: dict[str, list[Argument]] = {}
        for source in (source for stage in stages for source in stage.sources if source.parents):
            inherited.setdefault(source.parents or "", []).extend(source.inherited)
        sized = {name for name, traits in checker.entering.items() if "length" in traits}
        defaults = checker.defaults | {SPAWNED: -1.0, KNOWN_LENGTH: 0.0, SIZED: 0.0}
        solved = Liveness(stages, checker.tracks, inherited, sized, defaults).solved()
        yearly = {path[0] for path in metric_checker.paths_read(yearly=True)}
        model = Model(
            stages=tuple(solved[name] for name in text.stages),
            order=tuple(routes.order),
            populations=tuple(params.populations.values()),
            tracks=tuple(attrs.evolve(track, by_year=track.name in yearly) for track in checker.tracks),
            metrics=tuple(filter(None, metrics)),
            expectations=tuple(filter(None, expectations)),
            read=metric_checker.paths_read(yearly=False),
            read_by_year=metric_checker.paths_read(yearly=True),
            rules=Rules(
                int(rules["oldest_age"]), rules["quasi_extinction"], int(rules["window"]), rules["year_starts"]
            ),
            allometry=(allometry["a"], allometry["b"]),
            discrete=frozenset(
                {"date", EXIT_DATE, WAVE, BORN, SPAWNED, SIZED, *(checker.discrete - checker.continuous)}
            ),
            defaults=defaults,
            sharp=params.facts.sharp,
        )
        described = {name: params.describe(name) for name in text.params}
        notes = [*self._idle_params(changes, params), *doubts.shared_risks(stages, model.read | model.read_by_year)]
        notes += [*wiped(self.outline, settings), *doubts.idle_routes(stages)]
        notes += [
            f"{name}: {(~complete).sum()} row(s) with a blank in a resampled column were left out of the draw"
            for name, complete in params.facts.complete_rows.items()
            if not complete.all()
        ]
        notes += [warning for dataset in self.datasets.values() if dataset for warning in dataset.table.warnings]
        notes += [*terse_units.unit_warnings([one for one in self.datasets.values() if one]), *params.facts.warnings]
        values = {name: params.check(name) for name in described}
        kinds = [value.type for value in (*values.values(), *metric_checker.checked.values())]
        kinds += [
            *checker.track_types.values(),
            *(type_of(t) for own in checker.leaving.values() for t in own.values()),
        ]
        return Checked(
            title=text.title or Path(self.inputs.path).stem,
            model=model,
            params=described,
            arguments={setting.name: setting for setting in checker.checker.settings},
            values=values,
            randomness=params.randomness(),
            distribution=params.distribution,
            fixed_dates=tuple(params.facts.fixed_dates),
            dated=params.facts.dated,
            packages=checker.packages,
            warnings=(*self.registry.problems, *text.warnings, *notes),
            warnings_of_generations=tuple(doubts.doubtful_parents(stages, checker.naming_parents)),
            seed_bound_metrics=tuple(n for n, m in metric_checker.checked.items() if m.params & checker.seeding_params),
            own_params=tuple(
                dict.fromkeys(f"{p.population}.{n}" for n, ps in text.params.items() for p in ps if p.population)
            ),
            describe=params.describe,
            projection=projection,
            complexity=sum(abs(power) for kind in kinds for power in kind.dimension),
        )

    def _idle_params(self, changes: list[Param], params: Params) -> Iterator[str]:
        """Warnings of values that have no effect, such as an override with a misspelt name."""
        statements = self.inputs.statements
        overriding = any(depth for _, depth in statements)
        own = [found for found, depth in statements if overriding and not depth and isinstance(found, Param)]
        own += [param for definitions in self.outline.params.values() for param in definitions if param.population]
        names = (param.name.text for param in (*changes, *own))
        for name in dict.fromkeys(name.split(".", 1)[-1] for name in names):
            if name in params.param_names and name not in params.used:
                yield f"the param '{name}' is set, but nothing uses it{did_you_mean(closest(name, params.used))}"
        for earlier, later in itertools.combinations(changes, 2):
            name = later.name.text
            by_variant = earlier.name.place.file == SETTING != later.name.place.file
            if by_variant and earlier.name.text == name and name not in later.value.text:
                yield f"a variant replaces the value that was set for '{name}'"


def opened(inputs: Inputs, plugins: tuple[type[Process] | PluginFile, ...]) -> ScenarioFiles:
    """The scenario, which is checked only once if a loop runs the same small files again and again."""
    if plugins or sum(map(len, inputs.contents.values())) > _MOST_BYTES_KEPT:
        return ScenarioFiles(inputs, plugins)
    last: ScenarioFiles | None = getattr(_LAST, "scenario", None)
    if last is None or last.inputs != inputs or _LAST.installed is not installed():
        _LAST.scenario, _LAST.installed = (last := ScenarioFiles(inputs)), installed()
    return last


def _met_later(stages: list[Stage]) -> frozenset[str]:
    sources = [source for stage in stages for source in stage.sources]
    leading = [source.call for source in sources if source.parents] or [source.call for source in sources[:1]]
    lines: list[Call | Argument] = [
        call for stage in stages for call in stage.calls if not any(call is one for one in leading)
    ]
    lines += [
        value
        for stage in stages
        for value in (*stage.assignments, *(route.condition for route in stage.routes))
        if value
    ]
    return frozenset[str]().union(*(line.params for line in lines))


def _check_addresses(text: Outline) -> None:
    """Settings, stages, variants and tracks must name things that exist."""
    lines = [f"{name}.{line.name.text}" for name, stage in text.stages.items() for line in stage.processes]
    for name, param in text.arguments.items():
        if (line := name.rpartition(".")[0]) not in lines:
            raise unknown("stage.process", line, lines, param.name.place)
    for setting, *_ in text.settings.values():
        if setting.name.text not in (*_SETTINGS, PROJECTION):
            raise unknown("statement", setting.name.text, _SETTINGS, setting.name.place)
    for track in text.tracks.values():
        if track.first.text not in text.stages:
            raise unknown("stage", track.first.text, text.stages, track.first.place)


def _general_setting(name: str, text: Outline, params: Params) -> dict[str, float]:
    values = {key: float(default) for key, (default, _, _) in _SETTINGS[name].items()}
    if name not in text.settings:
        return values
    keys, given = list(values), dict[str, Node]()
    for setting in text.settings[name]:
        given |= bind(setting.call, keys) if name == "allometry" else bind(setting.call, (), keys)
    for key, node in given.items():
        value = require(Scope(params, "param").check(node), DAY if key == "year_starts" else NUMBER, f"'{key}'")
        _, least, greatest = _SETTINGS[name][key]
        whole = key in ("oldest_age", "window")
        if value.varies or not least <= value.constant <= greatest or (whole and value.constant % 1):
            message = f"'{key}' must be a fixed{' whole' * whole} number from {least:g} to {greatest:g}"
            if key == "year_starts":
                raise InputError("years must start on one fixed day", "write a day like Jul 1", node.place)
            raise InputError(message, f"the default is {values[key]:g}", node.place)
        values[key] = value.constant
    return values
