"""The params that an experiment turns, each in the unit in which the scenario writes it."""

from __future__ import annotations

from typing import NamedTuple

from anadrome._core.errors import InputError, unknown
from anadrome._language.params import Parameter
from anadrome._language.populations import meant
from anadrome._language.scenario import Reading
from anadrome._runs.blocks import Knob
from anadrome._runs.experiment import Experiment


class Bounded(NamedTuple):
    """A knob with its range and, if it has one, its present value; all in base units."""

    knob: Knob
    low: float
    high: float
    value: float | None


def current(experiment: Experiment, name: str) -> Parameter:
    checked, populations = experiment.checked, experiment.scenario.outline.populations
    population, _, own = name.rpartition(".")
    if populations and population and "." not in population:
        if meant(population, populations) not in populations:
            raise unknown("population", population, populations)
    elif population:
        # An optional argument that has no default is not among those known, but may still be set.
        return checked.arguments.get(name) or Parameter(name, None, "", "", "")
    if own not in checked.params:
        raise unknown("param", own, checked.params)
    return checked.describe(name) if population else checked.params[name]


def read_value(experiment: Experiment, name: str, text: str) -> Reading:
    """Its kind and unit are checked here, and its range in the run."""
    return experiment.scenario.read_setting(experiment.settings, f"{name}={text}", current(experiment, name))


def bounded(experiment: Experiment, name: str, span: str) -> Bounded:
    """From a range such as "1 mm .. 2 mm"."""
    first, dots, last = span.partition("..")
    if not dots:
        raise InputError(f"'{name}' needs a range, but has '{span}'", f'write "{name}=low .. high"')
    ends, now = [read_value(experiment, name, end.strip()) for end in (first, last)], current(experiment, name)
    low, high = (end.number for end in ends)
    if low is None or high is None or not low < high or (kind := ends[0].type) is None or kind.kind == "label":
        raise InputError(f"the range of '{name}' must run from a number or date to a later one, but is '{span}'")
    return Bounded(Knob(name, kind, ends[0].unit), low, high, now.number)
