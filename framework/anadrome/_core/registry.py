"""The processes that a scenario can name: those installed, and those that the caller passes."""

from __future__ import annotations

import hashlib
import inspect
import traceback
import types
import weakref
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import attrs

from anadrome._core import limits, units
from anadrome._core.discovery import Package, installed
from anadrome._core.errors import InputError, Place, unknown
from anadrome._core.interfaces import FISH_METHODS, KEYWORDS, Process, keyword_of, name_of
from anadrome._core.parameters import KINDS, Declaration, Trait, declarations, fault_of
from anadrome._core.text import decode, read_bytes

PluginArgument: TypeAlias = type[Process] | str | Path
_UNCOLLECTED_FIELD = type(attrs.field())


class Entry(NamedTuple):
    process: type[Process]
    package: Package


_VETTED: weakref.WeakSet[type] = weakref.WeakSet()


def _is_process(candidate: object) -> bool:
    interfaces = tuple(KEYWORDS.values())
    return isinstance(candidate, type) and issubclass(candidate, interfaces) and candidate not in interfaces


def vet(process: type[Process]) -> None:
    """Raise TypeError, with the reason, if the class cannot serve as a process."""
    if not _is_process(process):
        raise TypeError(f"{process!r} is no subclass of Mortality, Growth, Observation, Source or Timing")
    name = process.__name__
    if inspect.isabstract(process):
        missing = ", ".join(sorted(getattr(process, "__abstractmethods__", ())))
        raise TypeError(f"{name} must define {missing}")
    if any(type(value) is _UNCOLLECTED_FIELD for value in vars(process).values()):
        raise TypeError(f"{name} has parameters, so it needs the decorator @attrs.frozen(kw_only=True)")
    if attrs.has(process) and (plain := set(attrs.fields_dict(process)) - set(declarations(process))):
        raise TypeError(f"{name}.{min(plain)} must be declared with parameter(), or be a ClassVar")
    if any(isinstance(names, str) for names in (process.reads, process.reads_if_present, process.tallies)):
        raise TypeError(f'{name} must list traits and tallies in a tuple, as in reads = ("length",)')
    feeling = () if process.feels_crowd is None else process.feels_crowd
    if not (isinstance(feeling, tuple | list) and all(method in FISH_METHODS for method in feeling)):
        raise TypeError(f'{name} must list methods in a tuple, as in feels_crowd = ("hazard",)')
    with_units: dict[str, Declaration | Trait] = {**declarations(process), **process.writes}
    for field, declared in with_units.items():
        if declared.unit not in KINDS and units.parse_or_none(declared.unit) in (None, units.FAHRENHEIT):
            raise TypeError(f"{name} gives '{field}' the unit '{declared.unit}', which it cannot have")
    for field, declared in declarations(process).items():
        if fault := fault_of(declared.default, declared):
            raise TypeError(f"{name} gives '{field}' the default {fault}")


@attrs.frozen
class PluginFile:
    """A file of processes, held as text so that it can travel to workers."""

    path: str
    source: str

    def entries(self) -> list[Entry]:
        digest = hashlib.sha256(self.source.encode()).hexdigest()[:12]
        module = types.ModuleType(f"anadrome_plugin_{digest}")
        module.__file__ = self.path
        try:
            exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == self.path]
            line = frames[-1].lineno if frames else getattr(error, "lineno", 0)
            message = f"the plugin failed to load: {type(error).__name__}: {error}"
            raise InputError(message, "mend the plugin", Place(self.path, line or 0)) from None
        own = [v for v in vars(module).values() if _is_process(v) and v.__module__ == module.__name__]
        package = Package(Path(self.path).name, f"sha256:{digest}")
        if not own:
            raise InputError("this file defines no process", "subclass anadrome.Mortality", Place(self.path))
        return [Entry(process, package) for process in own if not process.__name__.startswith("_")]


def portable(plugins: Iterable[PluginArgument]) -> tuple[type[Process] | PluginFile, ...]:
    return tuple(
        PluginFile(str(plugin), decode(read_bytes(Path(plugin), limits.SCENARIO_BYTES), str(plugin))[0])
        if isinstance(plugin, str | Path)
        else plugin
        for plugin in dict.fromkeys(plugins)
    )


class Registry:
    def __init__(self, extra: Iterable[type[Process] | PluginFile] = ()) -> None:
        self._entries: dict[tuple[str, str], list[Entry]] = {}
        plugins = installed()
        for process, package in plugins.contributions("anadrome_processes"):
            try:
                self._add(Entry(process, package))
            except TypeError as error:
                plugins.report(package, error)
        from_packages = {key: list(entries) for key, entries in self._entries.items()}
        replacements = []
        for plugin in extra:
            try:
                for entry in plugin.entries() if isinstance(plugin, PluginFile) else [_passed(plugin)]:
                    key = (keyword_of(entry.process), name_of(entry.process))
                    # What the caller passes is meant, as when trying an edited copy of an installed plugin.
                    if others := [e for e in from_packages.pop(key, []) if e.process is not entry.process]:
                        self._entries[key] = []
                        replacements += [
                            f"the {key[0]} '{key[1]}' that you passed replaces that of '{other.package.name}'"
                            for other in others[:1]
                            if not _yields(other)
                        ]
                    self._add(entry)
            except TypeError as error:
                raise InputError(f"cannot use the plugin: {error}") from None
        clashes = [_clash(key, entries) for key, entries in self._entries.items() if len(entries) > 1]
        self._broken = list(plugins.problems)
        self.problems = self._broken + clashes + replacements

    def _add(self, entry: Entry) -> None:
        if entry.process not in _VETTED:
            vet(entry.process)
            _VETTED.add(entry.process)
        rivals = self._entries.setdefault((keyword_of(entry.process), name_of(entry.process)), [])
        if all(rival.process is not entry.process for rival in rivals):
            rivals.append(entry)
            rivals[:] = [rival for rival in rivals if not _yields(rival)] or rivals

    def find(self, keyword: str, name: str, place: Place) -> Entry:
        entries = self._entries.get((keyword, name), [])
        if len(entries) == 1:
            return entries[0]
        if entries:
            raise InputError(_clash((keyword, name), entries), "uninstall or rename one of them", place)
        if others := [other for other, known in self._entries if known == name]:
            raise InputError(f"'{name}' is no {keyword}", f"write '{others[0]} {name}(...)'", place)
        error = unknown(keyword, name, (known for kind, known in self._entries if kind == keyword), place)
        advice = "or install its plugin, or give --plugin FILE.py"
        raise InputError(error.message, "; ".join([error.fix, advice, *self._broken]), place)

    def entries(self) -> list[Entry]:
        order = list(KEYWORDS)
        keys = sorted(self._entries, key=lambda key: (order.index(key[0]), key[1]))
        return [entry for key in keys for entry in self._entries[key]]


def _yields(entry: Entry) -> bool:
    return entry.process.yields_name


def _passed(process: type[Process]) -> Entry:
    vet(process)
    return Entry(process, Package(f"{process.__module__}.{process.__qualname__}", "not installed"))


def _clash(key: tuple[str, str], entries: list[Entry]) -> str:
    packages = " and ".join(f"'{entry.package.name}'" for entry in entries)
    return f"the {key[0]} '{key[1]}' is defined by both {packages}"
