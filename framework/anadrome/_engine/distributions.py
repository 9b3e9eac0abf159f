"""Distributions by their cumulative and quantile functions. Any argument may differ from row to row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.errors import InputError

_NEGATIVE_SD = "a standard deviation cannot be negative", "give an sd of 0 or more"


class Continuous(NamedTuple):
    """Both functions take the value first, and then the arguments."""

    cumulative: Callable[..., Any]
    inverse: Callable[..., Any]
    arguments: tuple[Values, ...]
    # The probabilities between which `within` confines it.
    lowest: Values = 0.0
    highest: Values = 1.0
    # The value at a normal score, where that is quicker than by way of its probability.
    direct: Callable[..., Any] | None = None

    def cdf(self, x: Values) -> Array:
        share = (self.cumulative(x, *self.arguments) - self.lowest) / (self.highest - self.lowest)
        return np.asarray(np.clip(share, 0, 1))

    def quantile(self, u: Values) -> Array:
        share = np.clip(self.lowest + u * (self.highest - self.lowest), 1e-300, 1 - 1e-16)
        return np.asarray(self.inverse(share, *self.arguments))

    def at_score(self, score: Values) -> Array:
        """The value that is as far into this distribution as the score is into a normal one."""
        if self.direct:
            return np.asarray(self.direct(score, *self.arguments))
        return self.quantile(_special().ndtr(score))

    def within(self, low: Values, high: Values) -> Continuous:
        lowest = self.cumulative(low - 1e-12, *self.arguments)
        highest = self.cumulative(high + 1e-12, *self.arguments)
        _require(highest - lowest > 1e-9, "'within' leaves nothing of this distribution", "widen the range")
        return self._replace(lowest=lowest, highest=highest, direct=None)

    def for_rows(self, rows: Any) -> Continuous:
        """The distribution with its per-row arguments indexed by `rows`."""
        return self._with_arrays(lambda values: values[rows])

    def simplified(self) -> Continuous:
        """With one number for an argument that is the same in every row, which saves a matrix of work."""
        return self._with_arrays(lambda values: values[0] if values.min() == values.max() else values)

    def _with_arrays(self, change: Callable[[Array], Any]) -> Continuous:
        lowest, highest, *arguments = (
            change(value) if isinstance(value, np.ndarray) and value.ndim else value
            for value in (self.lowest, self.highest, *self.arguments)
        )
        return self._replace(arguments=tuple(arguments), lowest=lowest, highest=highest)


class Discrete(NamedTuple):
    """The last axis of each array runs over the outcomes."""

    values: Array
    weights: Array

    def quantile(self, u: Values) -> Array:
        if self.weights.ndim == 1:
            position = np.cumsum(self.weights)[:-1].searchsorted(u)
        else:
            position = (np.cumsum(self.weights, axis=-1)[..., :-1] < np.asarray(u)[..., None]).sum(axis=-1)
        if self.values.ndim == 1:
            return np.asarray(self.values[position])
        return np.asarray(self.values[np.arange(len(self.values)), position])

    def at_score(self, score: Values) -> Array:
        return self.quantile(_special().ndtr(score) if np.any(score) else 0.5)


class Pick(NamedTuple):
    """1 for `number` fish of each crowd, chosen at random from those that are `eligible`, and 0 for the rest."""

    number: Values
    eligible: Values


Distribution: TypeAlias = Continuous | Discrete | Pick


def _special() -> Any:
    from scipy import special

    return special


def _require(condition: Any, message: str, fix: str) -> None:
    if condition is not True and not np.all(condition):
        raise InputError(message, fix)


def _normal_cdf(x: Any, mean: Any, sd: Any) -> Any:
    return _special().ndtr((x - mean) / np.maximum(sd, 1e-100))


def _normal_quantile(u: Any, mean: Any, sd: Any) -> Any:
    return mean + sd * _special().ndtri(u)


def normal(mean: Values, sd: Values) -> Continuous:
    _require(sd >= 0, *_NEGATIVE_SD)
    return Continuous(_normal_cdf, _normal_quantile, (mean, sd), direct=lambda z, mean, sd: mean + sd * z)


def lognormal(median: Values, sigma: Values) -> Continuous:
    _require((median > 0) & (sigma >= 0), "lognormal needs a median above 0", "and a sigma of 0 or more")
    return Continuous(
        lambda x, mu, sigma: _normal_cdf(np.log(np.maximum(x, 1e-300)), mu, sigma),
        lambda u, mu, sigma: np.exp(_normal_quantile(u, mu, sigma)),
        (np.log(median), sigma),
        direct=lambda z, mu, sigma: np.exp(mu + sigma * z),
    )


def uniform(low: Values, high: Values) -> Continuous:
    _require(low <= high, "uniform's low end is above its high end", "write the low end first")
    return Continuous(
        lambda x, low, span: np.clip((x - low) / np.maximum(span, 1e-100), 0, 1),
        lambda u, low, span: low + u * span,
        (low, high - low),
    )


def _or_fixed(law: Continuous, mean: Values, sd: Values) -> Continuous:
    """With an sd of 0, every value is the mean."""
    if np.all(sd > 0):
        return law
    return Continuous(
        lambda x, mean, sd, *own: np.where(sd > 0, law.cumulative(x, *own), x >= mean),
        lambda u, mean, sd, *own: np.where(sd > 0, law.inverse(u, *own), mean),
        (mean, sd, *law.arguments),
    )


def gamma(mean: Values, sd: Values) -> Continuous:
    _require(sd >= 0, *_NEGATIVE_SD)
    _require((mean > 0) | ((mean == 0) & (sd == 0)), "gamma needs a mean above 0", "raise it")
    centre, spread = (np.where(sd > 0, value, 1.0)[()] for value in (mean, sd))
    law = Continuous(
        lambda x, shape, scale: _special().gammainc(shape, np.maximum(x, 0) / scale),
        lambda u, shape, scale: _special().gammaincinv(shape, u) * scale,
        (np.square(centre / spread), np.square(spread) / centre),
    )
    return _or_fixed(law, mean, sd)


def beta(mean: Values, sd: Values) -> Continuous:
    _require(sd >= 0, *_NEGATIVE_SD)
    _require((mean >= 0) & (mean <= 1), "beta needs a mean from 0 to 1", "write it as a share, such as 40 %")
    _require((sd == 0) | (np.square(sd) < mean * (1 - mean)), "beta needs sd^2 below mean * (1 - mean)", "lower the sd")
    centre, spread = np.where(sd > 0, mean, 0.5)[()], np.where(sd > 0, sd, 0.1)[()]
    size = centre * (1 - centre) / np.square(spread) - 1
    law = Continuous(
        lambda x, a, b: _special().betainc(a, b, np.clip(x, 0, 1)),
        lambda u, a, b: _special().betaincinv(a, b, u),
        (centre * size, (1 - centre) * size),
    )
    return _or_fixed(law, mean, sd)


def choice(values: list[Values], shares: list[Values]) -> Discrete:
    weights = np.stack(np.broadcast_arrays(*shares), axis=-1)
    total = weights.sum(axis=-1, keepdims=True)
    _require(weights >= 0, "a share is below 0 or above 100 %", "write shares such as 25 % or 0.25")
    _require(abs(total - 1) < 1e-6, "the shares do not add up to 100 %", "change one of them")
    return Discrete(np.stack(np.broadcast_arrays(*values), axis=-1), weights / total)


def bernoulli(probability: Values) -> Discrete:
    return choice([0.0, 1.0], [1 - probability, probability])
