"""The variables of a formula: columns, the occasion, arithmetic, and the paper's derived covariates."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from anadrome import Array, InputError
from anadrome_plugins.cjs._captures import Captures, Covariate, first_and_last, pooled
from anadrome_plugins.cjs._formula import Value

OCCASION = (Value("name", "time"), Value("name", "Time"))
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TRUTH = ("FALSE", "TRUE")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
# These need all the fish, so they are worked out once and then stand as columns.
_OF_THE_SAMPLE = ("mean", "deviation", "condition", "scale", "factor")


def _is_test_of_fish(value: Value) -> bool:
    """Whether it is like I(length > 90), which R takes for a factor."""
    is_test = value.word == "I" and len(value.parts) == 1 and value.parts[0].word in _COMPARISONS
    return is_test and value.kind == "call" and not set(atoms(value.parts[0])) & set(OCCASION)


def atoms(value: Value) -> Iterator[Value]:
    """The columns from which a variable can be computed for any one fish and occasion."""
    of_the_sample = value.kind == "call" and value.word in _OF_THE_SAMPLE and value.parts != OCCASION[:1]
    if value.kind == "name" or of_the_sample or _is_test_of_fish(value):
        yield value
    else:
        for part in value.parts:
            yield from atoms(part)


def _numbers(value: Value, columns: Callable[[Value], Covariate]) -> Array:
    covariate = evaluate(value, columns)
    if covariate.levels in (None, _TRUTH):
        return covariate.values
    try:
        numbers = np.append(np.array(covariate.levels, float), np.nan)
        return np.take(numbers, np.nan_to_num(covariate.values, nan=-1).astype(int))
    except ValueError:
        raise InputError(f"'{value}' is not numeric", "use it as a term of its own, or compare it with text") from None


def evaluate(value: Value, columns: Callable[[Value], Covariate]) -> Covariate:
    if value in atoms(value):
        return columns(value)
    if value.kind == "number":
        return Covariate(np.array(float(value.word)))
    if value.kind == "text":
        raise InputError(f"{value} can only be compared with a column of text", 'write, say, I(site == "Loon")')
    if value.kind == "bracket" or value.word == "factor":
        return evaluate(value.parts[0], columns)
    if value.word in ("==", "!=") and value.parts[1].kind == "text":
        factor, level = evaluate(value.parts[0], columns), value.parts[1].word[1:-1]
        if level not in (factor.levels or ()):
            raise InputError(
                f"'{value.parts[0]}' is never '{level}'", f"use one of: {', '.join((factor.levels or ())[:20])}"
            )
        return Covariate(_ARITHMETIC[value.word](factor.values, (factor.levels or ()).index(level)) + 0 * factor.values)
    if value.kind == "call" and (value.word not in _FUNCTIONS or len(value.parts) != 1):
        raise InputError(f"unknown function '{value}'", f"use one of: {', '.join([*_FUNCTIONS, *_OF_THE_SAMPLE])}")
    function = np.negative if value.kind == "negative" else {**_ARITHMETIC, **_FUNCTIONS}[value.word]
    operands = [_numbers(part, columns) for part in value.parts]
    with np.errstate(all="ignore"):
        return Covariate(function(*operands) + 0.0 * sum(operands))


def power_curve(length: Array, mass: Array, weights: Array) -> tuple[float, float]:
    """a and b in mass = a * length^b, by least squares on the untransformed scale."""
    from scipy.optimize import least_squares

    centred = np.log(length) - (centre := float(np.average(np.log(length), weights=weights)))
    start = np.polyfit(centred, np.log(mass), 1)

    def residuals(curve: Array) -> Array:
        return np.asarray(np.sqrt(weights) * (np.exp(curve[0] * centred + curve[1]) - mass))

    b, log_a = least_squares(residuals, start, xtol=1e-14, ftol=1e-14).x
    return float(np.exp(log_a - b * centre)), float(b)


class Sample:
    """Each atom's value for every fish in the file."""

    def __init__(self, captures: Captures) -> None:
        self.captures = captures
        self.notes: list[str] = []
        self._known: dict[Value, Covariate] = {}

    def __call__(self, atom: Value) -> Covariate:
        if atom not in self._known:
            self._known[atom] = self._column(atom) if atom.kind == "name" else self._derived(atom)
        return self._known[atom]

    def _column(self, atom: Value) -> Covariate:
        if atom in OCCASION:
            raise InputError(f"'{atom}' is the occasion, which no function of the fish can take", "use it as a term")
        if atom.word == "cohort" and "cohort" not in self.captures.columns:
            return Covariate(first_and_last(self.captures.seen)[0] + 1.0).as_factor()
        return self.captures.covariate(atom.word)

    def _derived(self, atom: Value) -> Covariate:
        name, (first, *rest), freq = atom.word, atom.parts, self.captures.freq
        if name not in ("mean", "deviation") and len(rest) != (name == "condition"):
            raise InputError(
                f"'{atom}' has the wrong number of arguments", "write factor(x), scale(x) or condition(mass, length)"
            )
        if name == "I":
            return Covariate(evaluate(first, self).values + 0 * freq, _TRUTH)
        if name == "factor":
            try:
                covariate = evaluate(first, self)
            except InputError:
                if first.kind != "name" or first in OCCASION or self.captures.labels is None:
                    raise
                return self.captures.labels(first.word)
            return covariate._replace(values=covariate.values + 0 * freq).as_factor()
        values = _numbers(first, self) + 0 * freq
        if name == "condition":
            return self._condition(atom, values, _numbers(rest[0], self) + 0 * freq)
        groups = [evaluate(part, self).values + 0 * freq for part in rest]
        known = np.isfinite(sum(groups, values))
        group, weights = pooled(known, *map(np.nan_to_num, groups))[1], np.where(known, freq, 0)
        with np.errstate(all="ignore"):
            means = (np.bincount(group, weights * np.where(known, values, 0)) / np.bincount(group, weights))[group]
            if name == "scale":
                return Covariate(
                    (values - means) / np.sqrt(np.nansum(weights * (values - means) ** 2) / (weights.sum() - 1))
                )
        return Covariate(means if name == "mean" else values - means, unit=evaluate(first, self).unit)

    def _condition(self, atom: Value, mass: Array, length: Array) -> Covariate:
        known = (mass > 0) & (length > 0) & np.isfinite(mass * length)
        if len(np.unique(length[known])) < 3:
            raise InputError(f"'{atom}' needs weighed fish of at least three lengths", "check the two columns")
        a, b = power_curve(length[known], mass[known], self.captures.freq[known])
        self.notes.append(f"{atom} is the residual from mass = {a:.4g} * length^{b:.4g}")
        return Covariate(np.where(known, mass - a * np.where(known, length, 1) ** b, np.nan))


class Frame:
    """Atoms for chosen fish and intervals. The occasion of a parameter for interval t is t + `offset`."""

    def __init__(self, columns: Mapping[Value, Covariate], interval: Array, offset: int, lengths: Array) -> None:
        self.columns, self.interval, self.offset, self.lengths = columns, interval, offset, lengths

    def __len__(self) -> int:
        return len(self.interval)

    def __call__(self, atom: Value) -> Covariate:
        if atom == OCCASION[0]:
            return Covariate(self.interval + 0.0, tuple(str(t + self.offset) for t in range(len(self.lengths))))
        if atom == OCCASION[1]:
            times = np.append(0, np.cumsum(self.lengths))[self.offset - 1 :]
            return Covariate(times[self.interval] - times[0])
        return self.columns[atom]

    def take(self, rows: Array) -> Frame:
        columns = {atom: column._replace(values=column.values[rows]) for atom, column in self.columns.items()}
        return Frame(columns, self.interval[rows], self.offset, self.lengths)
