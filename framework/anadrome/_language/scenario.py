"""A scenario's files, read once, from which it is checked with any settings."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import attrs

from anadrome._core import units
from anadrome._core.discovery import installed
from anadrome._core.errors import AnadromeWarning, InputError
from anadrome._core.interfaces import Process
from anadrome._core.registry import PluginFile, Registry
from anadrome._language import doubts, terse_units
from anadrome._language.changes import Change, in_order, wiped
from anadrome._language.checked import Checked, Checker
from anadrome._language.data import load_dataset
from anadrome._language.expressions import expression
from anadrome._language.inputs import Inputs
from anadrome._language.mistakes import Mistakes
from anadrome._language.outline import outline
from anadrome._language.params import Parameter, shown, written_unit
from anadrome._language.scope import Scope
from anadrome._language.syntax import Param
from anadrome._language.values import TEXT, Turn, Type, mismatch
from anadrome._tables.dataset import Dataset

_LAST, _MOST_BYTES_KEPT = threading.local(), 1_000_000


class Reading(NamedTuple):
    """A setting's value as it is shown. `number` is a fixed one in base units."""

    value: float | str
    unit: str
    # The setting itself: a Turn if it depends on no param, so that cases which differ in it can run together.
    change: Change
    type: Type | None = None
    number: float | None = None


class ScenarioFiles:
    def __init__(self, inputs: Inputs, plugins: tuple[type[Process] | PluginFile, ...] = ()) -> None:
        self.inputs, self.plugins = inputs, plugins
        self.registry = Registry(plugins)
        self._table_mistakes = Mistakes()
        self.datasets: dict[str, Dataset | None] = {}
        self._checked: dict[tuple[Change, ...], Checked] = {}
        self._units_settled = False
        with warnings.catch_warnings(action="ignore", category=AnadromeWarning):
            self.outline = outline(inputs)
            for name, path in inputs.table_paths.items():
                data, content, projected = self.outline.data[name], inputs.contents[path], bool(self.outline.start)
                self.datasets[name] = self._table_mistakes.attempt(load_dataset, data, path, content, projected)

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
                checked = self._check(settings)
            if any(table.terse for table in tables):
                terse_units.settle(tables, lambda: self._check(()).complexity)
            elif checked:
                return checked
        return self._check(settings)

    def changes(self, settings: Iterable[Change]) -> list[Param]:
        return in_order(settings, self.outline.variants)

    def read_setting(self, settings: Iterable[Change], text: str, current: Parameter) -> Reading:
        """One setting, in the unit of its `current` value, without checking the whole scenario."""
        earlier, (change,) = self.changes(settings), self.changes([text])
        changed, name = self.outline.changed([*earlier, change]), change.name.text
        params, is_argument = changed.names(self.datasets), name in changed.arguments
        if change.drawn or (is_argument and change.value.kind == "call"):
            if not is_argument:
                params.check(name.rpartition(".")[2])
            return Reading(change.definition, "", text)
        if not is_argument:
            setting = params.describe(name)
            if setting.type == TEXT:
                return Reading(str(setting.value), "", text)
            params = self.outline.changed(earlier).names(self.datasets)
        value, unit = expression(change.value, Scope(params, "param")), units.parse(current.unit)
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

    def _check(self, settings: tuple[Change, ...]) -> Checked:
        changes, lacking = self.changes(settings), dict[str, set[str]]()
        text, errors = self.outline.changed(changes), self._table_mistakes.errors
        while True:
            checker = Checker(text, self.datasets, self.registry, errors, lacking)
            if not any((more := checker.lacking_on_return()).values()):
                break
            lacking = {name: traits | lacking.get(name, set()) for name, traits in more.items()}
        checked = checker.checked()
        idle = doubts.idle_params(self.inputs, self.outline, changes, checked.used_params)
        notes = (*self.registry.problems, *text.warnings, *idle, *wiped(self.outline, settings))
        return attrs.evolve(checked, warnings=(*notes, *checked.warnings))


def opened(inputs: Inputs, plugins: tuple[type[Process] | PluginFile, ...]) -> ScenarioFiles:
    """The scenario, which is checked only once if a loop runs the same small files again and again."""
    if plugins or sum(map(len, inputs.contents.values())) > _MOST_BYTES_KEPT:
        return ScenarioFiles(inputs, plugins)
    last: ScenarioFiles | None = getattr(_LAST, "scenario", None)
    if last is None or last.inputs != inputs or _LAST.installed is not installed():
        _LAST.scenario, _LAST.installed = (last := ScenarioFiles(inputs)), installed()
    return last
