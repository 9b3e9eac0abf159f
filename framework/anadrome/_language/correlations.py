"""`correlate`: the luck that populations share, or that two params do."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, in_use_at, unknown
from anadrome._engine.model import reached
from anadrome._engine.runs import Tie
from anadrome._language.expressions import expression
from anadrome._language.operators import require
from anadrome._language.params import Params, Randomness
from anadrome._language.scope import Scope
from anadrome._language.syntax import Correlation, Name
from anadrome._language.values import FOR_THE_WHOLE_RUN, NUMBER
from anadrome._tables.shares import build_correlations

_ROUNDING = 1e-9


def _draw(name: Name, params: Params, among_populations: bool) -> Randomness:
    """A setting may have fixed the param since, and its correlation then does nothing."""
    if name.text not in params.param_names:
        raise unknown("param", name.text, params.param_names, name.place)
    params.check(name.text)
    draws = [one for one in params.draws_of(name.text) if one.by_population or not among_populations]
    if not draws:
        fix = f"define it like: param {name.text} ~ normal(0, 1) per year" + " per population" * among_populations
        raise InputError(f"'{name.text}' is not drawn{' for each population' * among_populations}", fix, name.place)
    return draws[-1]


def _strength(line: Correlation, params: Params) -> Array | float:
    scope, node = Scope(params, "param"), line.value
    if node.kind == "path" and node.text in params.datasets and node.text not in params.param_names:
        if line.other or (dataset := scope.dataset(node)).earlier:
            fix = "give a number" if line.other else "let the variant hold for the whole run"
            raise InputError("a table can only give fixed correlations among populations", fix, node.place)
        try:
            return dataset.once("correlations", lambda: build_correlations(dataset.table))
        except InputError as error:
            raise in_use_at(error, node.place) from None
    value = require(expression(node, scope), NUMBER, "a correlation")
    if value.varies or not -1 <= value.constant <= 1:
        fix = FOR_THE_WHOLE_RUN if "era" in value.varies else "write, say, 0.5"
        raise InputError("a correlation must be one number from -1 to 1, for the whole run", fix, node.place)
    return float(value.constant)


def _root(matrix: Array) -> Array | None:
    """Cholesky's, which here may be singular. Each score rests only on those before it, so more can be added."""
    root = np.zeros(matrix.shape)
    for n in range(len(matrix)):
        left = matrix[n:, n] - root[n:, :n] @ root[n, :n]
        if left[0] > _ROUNDING:
            root[n:, n] = left / left[0] ** 0.5
        elif left[0] < -_ROUNDING or np.abs(left).max() > _ROUNDING**0.5:
            return None
    return root


def _memories(draws: list[Randomness], names: Mapping[str, str], params: Params, place: Place) -> Array:
    """The autocorrelation of each score, as far as they differ. A population may have a distribution of its own."""
    values = [
        (n, params.draw_in(names[one.stream], population, one).law.autocorrelation)
        for one in draws
        for n, population in enumerate(list(params.populations) * one.by_population or [""])
    ]
    first = values[0][1]
    if all(value is first for _, value in values) and not (first and "population" in first.varies):
        return np.zeros(len(values))
    if any(value and value.varies - {"population"} for _, value in values):
        raise InputError("correlated params need autocorrelations that are fixed", "give each a number", place)
    return np.array([params.by_population(value)[n] if value else 0.0 for n, value in values])


def _tie(
    draws: list[Randomness],
    strengths: Mapping[frozenset[str], Array | float],
    memory: Array,
    params: Params,
    place: Place,
) -> Tie:
    count = max(len(params.populations), 1)

    def block(one: Randomness, other: Randomness) -> Array:
        between = 1.0 if one.stream == other.stream else strengths.get(frozenset({one.stream, other.stream}), 0.0)
        if not (one.by_population and other.by_population):
            return np.full([count if own.by_population else 1 for own in (one, other)], between)
        own = [strengths[key] for own in (one, other) if (key := frozenset({own.stream})) in strengths] or [0.0]
        return between * np.where(np.eye(count), 1, sum(own) / len(own))

    wanted = np.block([[block(a, b) for b in draws] for a in draws])
    fresh = np.sqrt(1 - memory**2)
    first, later = _root(wanted), _root(wanted * (1 - np.outer(memory, memory)) / np.outer(fresh, fresh))
    if first is None:
        fix = "two that each go closely with a third must go with each other too, so weaken some, or state the rest"
        raise InputError("these correlations cannot all hold", fix, place)
    if later is None:
        message = "these correlations cannot hold, as the autocorrelations differ too much"
        raise InputError(message, "weaken them, or make the autocorrelations more alike", place)
    return Tie(tuple((one.stream, one.by_population) for one in draws), first, later)


def check_correlations(lines: Collection[Correlation], params: Params) -> dict[str, Tie]:
    draws, names = dict[str, Randomness](), dict[str, str]()
    strengths, places = dict[frozenset[str], Array | float](), dict[str, Place]()
    for line in lines:
        own = [_draw(name, params, not line.other) for name in (line.name, line.other) if name]
        if line.other and (own[0].stream == own[1].stream or own[0].yearly != own[1].yearly):
            cause = "share their luck already" if own[0].stream == own[1].stream else "are not drawn equally often"
            fix = "remove this line" if own[0].stream == own[1].stream else "draw both `per year`, or neither"
            raise InputError(f"'{line.name.text}' and '{line.other.text}' {cause}", fix, line.other.place)
        strengths[frozenset(one.stream for one in own)] = _strength(line, params)
        draws |= {one.stream: one for one in own}
        names |= {one.stream: name.text for one, name in zip(own, filter(None, (line.name, line.other)), strict=True)}
        places |= dict.fromkeys((one.stream for one in own), line.value.place)
    linked = {stream: {*itertools.chain(*(pair for pair in strengths if stream in pair))} for stream in draws}
    ties: dict[str, Tie] = {}
    for stream in (stream for stream in reversed(draws) if stream not in ties):
        streams = sorted(reached(stream, linked))
        tied, place = [draws[own] for own in streams], places[stream]
        ties |= dict.fromkeys(streams, _tie(tied, strengths, _memories(tied, names, params, place), params, place))
    return ties
