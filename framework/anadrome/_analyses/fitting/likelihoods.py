"""Error models for calibration. Each gives residuals whose squares add up to its deviance."""

from __future__ import annotations

import attrs
import numpy as np

from anadrome._core.dates import Array

_TINY = 1e-300


@attrs.frozen
class Likelihood:
    """For binomial and multinomial errors, `observed` counts some of the `trials`, and a prediction is a probability.

    `sd` is each observation's error, where it is known. It and the trials may be by point too. A multinomial's row
    is as many observations as it has `classes`.
    """

    family: str
    observed: Array
    trials: Array
    sd: Array | None = None
    classes: Array | None = None

    @property
    def size(self) -> int:
        """The observations that are free to vary, which a row's last class is not."""
        return len(self.observed) - (0 if self.classes is None else round((1 / self.classes).sum()))

    def with_spread(self, spread: Array) -> Likelihood:
        return attrs.evolve(self, sd=spread) if self.has_scale else attrs.evolve(self, trials=spread)

    @property
    def has_scale(self) -> bool:
        return self.family in ("normal", "lognormal")

    @property
    def free_scale(self) -> bool:
        """Whether the sd of the errors is estimated."""
        return self.has_scale and self.sd is None

    def scale(self, predicted: Array) -> Array:
        """The sd of the residuals."""
        if not self.free_scale:
            return np.ones(1) if self.sd is None else self.sd
        return np.asarray(np.maximum(np.sqrt(np.mean(self.residuals(predicted) ** 2, axis=-1, keepdims=True)), 1e-100))

    def only(self, kept: Array) -> Likelihood:
        sd, classes = (None if one is None else one[kept] for one in (self.sd, self.classes))
        return Likelihood(self.family, self.observed[kept], self.trials[kept], sd, classes)

    def rules_out(self, predicted: Array) -> Array:
        """Which observations could not be made at all, were these predictions true."""
        if self.family == "normal":
            return np.zeros(predicted.shape, bool)
        found = (predicted <= 0) & (self.observed > 0)
        if self.family == "binomial":
            found |= ((predicted >= 1) & (self.observed < self.trials)) | (self.observed > self.trials)
        return np.asarray(found)

    def fits(self) -> tuple[Array, str]:
        """Which observations this family can describe, and its rule in words."""
        whole = (self.observed >= 0) & (self.observed == np.rint(self.observed))
        if self.family == "binomial":
            return whole & (self.observed <= self.trials) & (self.trials > 0), "a whole count from 0 to its trials"
        if not self.has_scale:
            return whole, "a whole count"
        return (self.observed > 0) | (self.family == "normal"), "above 0"

    def allows(self, predicted: Array) -> Array:
        upper = 1 if self.family == "binomial" else np.inf
        found = np.isfinite(predicted) & ((self.family == "normal") | ((predicted >= 0) & (predicted <= upper)))
        found &= self.sd is None or self.sd > 0
        return np.asarray(found & (self.family != "binomial" or self.trials >= self.observed))

    def linear(self, predicted: Array) -> Array:
        """The predictions on a scale where their errors have one variance: 1, if the family has no scale."""
        if self.family == "binomial":
            return np.asarray(2 * np.sqrt(self.trials) * np.arcsin(np.sqrt(predicted)))
        if not self.has_scale:
            return np.asarray(2 * np.sqrt(self.trials * predicted))
        return np.log(np.maximum(predicted, _TINY)) if self.family == "lognormal" else predicted

    def _log_mass(self, predicted: Array) -> Array:
        from scipy.special import gammaln, xlogy

        y, n = self.observed, self.trials
        if self.family == "poisson":
            return np.asarray(xlogy(y, np.maximum(predicted, _TINY)) - predicted - gammaln(y + 1))
        if self.classes is not None:
            # The last term adds up to nothing over a row, and makes each class's deviance positive.
            ways = gammaln(n + 1) / self.classes - gammaln(y + 1)
            return np.asarray(ways + xlogy(y, np.maximum(predicted, _TINY)) + (y - n * predicted))
        ways = gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1)
        return np.asarray(
            ways + xlogy(y, np.maximum(predicted, _TINY)) + xlogy(n - y, np.maximum(1 - predicted, _TINY))
        )

    def residuals(self, predicted: Array) -> Array:
        if self.has_scale:
            return np.asarray(self.linear(self.observed) - self.linear(predicted))
        exact = self.observed / self.trials
        deviance = 2 * (self._log_mass(exact) - self._log_mass(predicted))
        return np.asarray(np.sign(exact - predicted) * np.sqrt(np.maximum(deviance, 0)))

    def log_densities(self, predicted: Array, sd: Array) -> Array:
        if not self.has_scale:
            return self._log_mass(predicted)
        change_of_scale = np.log(self.observed) if self.family == "lognormal" else 0
        return np.asarray(
            -((self.residuals(predicted) / sd) ** 2 + np.log(2 * np.pi)) / 2 - np.log(sd) - change_of_scale
        )

    def log_likelihood(self, predicted: Array) -> float:
        return float(self.log_densities(predicted, self.scale(predicted)).sum())

    def misses(self, predicted: Array) -> Array:
        """How far each observation is from its prediction on the `linear` scale. For counts, Pearson's residuals."""
        if self.has_scale:
            return self.residuals(predicted)
        mean = self.trials * predicted
        variance = mean * (1 - predicted) if self.family == "binomial" else mean
        return np.asarray((self.observed - mean) / np.sqrt(np.maximum(variance, _TINY)))
