"""A fit with latent params, with the checks that it must pass before any number of it is shown."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.climbing import Climber, Summit
from anadrome._analyses.fitting.latent import Latents
from anadrome._analyses.fitting.marginal import Marginal, Mode, sd_bounds
from anadrome._analyses.fitting.maximising import Fit, Peak, inverse_information
from anadrome._analyses.fitting.uncertainty import reach
from anadrome._core.dates import Array
from anadrome._core.errors import InputError

_WIDE_NUDGE, _GREATEST_MISMATCH = 0.3, 0.5
_INSEPARABLE, _FINE = 1e-4, 1e-6
_TRIALS_FOR_A_START = 3
# At an end of an interval, the share of a bell curve's fall that is too little.
_LEAST_FALL = 0.7


def with_error_sds(latents: Latents, box: Box) -> Marginal:
    bounds = np.reshape(sd_bounds(latents.predictor.targets), (-1, 2))
    return Marginal(latents, Box(np.append(box.low, bounds[:, 0]), np.append(box.high, bounds[:, 1])))


def _check_smoothness(marginal: Marginal, point: Array, scores: Array) -> None:
    near = marginal.linearised(point[None], scores[None])[1][0]
    ahead, behind = (
        marginal.linearised(point[None], scores[None], nudge)[1][0] for nudge in (_WIDE_NUDGE, -_WIDE_NUDGE)
    )
    for effect, span in marginal.latents.spans():
        wide, close = ((ahead + behind) / 2)[:, span], near[:, span]
        if np.nansum((wide - close) ** 2) > _GREATEST_MISMATCH**2 * np.nansum(wide**2) + 1e-12:
            fix = "replace round(), floor() and thresholds that it reaches with smooth curves, such as logistic()"
            raise InputError(f"the scenario is not smooth enough in '{effect.name}' to fit it as latent", fix)


class NoMaximum(InputError):
    """The likelihood has none that can be found, which need not stop a posterior."""


def _no_convergence() -> InputError:
    fix = "narrow the bounds to where the scenario can run, fit fewer params, give the errors' sds, "
    fix += "raise --starts, or give --posterior"
    return NoMaximum("the fit did not converge, so it has no estimates", fix)


def _covariance(marginal: Marginal, summit: Summit) -> tuple[Array, Array, int]:
    """In the box's own units."""
    slope, names, fitted = summit.slope, np.array(marginal.names), len(marginal.latents.predictor.knobs)
    acting = np.diag(slope.information) > 1e-9
    unidentified = inverse_information(slope.information, acting, _INSEPARABLE)[1] | ~acting
    if (unidentified & acting)[fitted:].any():
        metric = names[fitted:][unidentified[fitted:]][0].removeprefix("sd_")
        message = f"the data cannot separate process error from observation error: {', '.join(names[unidentified])}"
        raise NoMaximum(f"{message} trade off exactly", f"give the observation error, as in --error-sd {metric}=0.2")
    free = slope.free & acting
    covariance, flat, rank = inverse_information(summit.curvature, free & ~unidentified)
    if flat.any() or unidentified.any():
        # Along a ridge the observed curvature is noise, and the expected information is not.
        covariance, flat, rank = inverse_information(slope.information, free, _INSEPARABLE)
    return covariance, (unidentified | flat) & (slope.free | ~acting), rank


def peak_at(marginal: Marginal, mode: Mode, converged: bool) -> Peak:
    edges = np.cumsum([len(target.rows) for target in marginal.latents.predictor.targets])[:-1]
    return Peak(mode.point, np.split(mode.seen.predicted, edges), mode.log_likelihood, converged)


def fit_latent(marginal: Marginal, start: Array, starts: int) -> tuple[Fit, Mode, Array]:
    """The fit, its mode, and how the scores' mode moves with the point. `start` is the params' point in the box."""
    box = marginal.box
    first = np.append(start, np.full(len(box.low) - len(start), 1.6))
    _check_smoothness(marginal, first, np.zeros(marginal.latents.size))
    scattered = box.scattered(_TRIALS_FOR_A_START * (starts - 1))
    scattered[:, len(start) :] = first[len(start) :]
    if (summit := Climber(marginal).summit(np.vstack([first, scattered]), starts)) is None:
        raise _no_convergence()
    slope = summit.slope
    (mode,) = marginal.modes(slope.mode.point[None], slope.mode.scores[None], _FINE)
    _check_smoothness(marginal, mode.point, mode.scores)
    covariance, unidentified, rank = _covariance(marginal, summit)
    if not summit.converged:
        raise _no_convergence()

    stretch, at_bound = box.stretch(mode.point), ~slope.free & ~unidentified
    elsewhere = [
        Peak(other.point, [], other.log_likelihood, True)
        for other in summit.others
        if np.abs(other.point - mode.point)[~unidentified].max(initial=0) > 0.02
    ]
    rough, size = np.zeros(len(first), bool), rank + int(at_bound.sum())
    fit = Fit(
        box.outward(mode.point),
        covariance * np.outer(stretch, stretch),
        peak_at(marginal, mode, True),
        elsewhere,
        at_bound,
        unidentified,
        rough,
        size,
    )
    return fit, mode, slope.drift


def vanishing_variances(marginal: Marginal, fit: Fit, mode: Mode) -> Sequence[str]:
    """Warnings of a source of variation that the fit has all but removed."""
    latents, names, fitted = marginal.latents, marginal.names, len(marginal.latents.predictor.knobs)
    warnings = [
        f"the variance of the observations is at zero for '{name.removeprefix('sd_')}', so all scatter is blamed on "
        "the latent params; if you know the error, give --error-sd"
        for name, place in zip(names[fitted:], mode.point[fitted:], strict=True)
        if place < 1.1
    ]
    for effect, span in latents.spans():
        needs = marginal.experiment.checked.values[effect.name].params
        floored = [name for n, name in enumerate(names) if name in needs and fit.at_bound[n] and mode.point[n] < 1.5]
        signal = ((mode.slopes[:, span] / mode.seen.sd[:, None]) ** 2).sum(axis=1).max()
        if signal < 0.01 or (floored and signal < 1):
            warnings.append(
                f"the variance of '{effect.name}' is at zero, or as near as the bounds allow: the data show no more "
                "scatter than their errors give, so a projection will have next to none from it"
            )
    return warnings


def narrow_intervals(marginal: Marginal, fit: Fit, mode: Mode, drift: Array) -> Sequence[str]:
    """A warning of params whose likelihood has fallen much less than a bell curve's at an end of the interval."""
    stretch = marginal.box.stretch(mode.point)
    covariance = np.nan_to_num(fit.covariance / np.outer(stretch, stretch))
    params = np.flatnonzero(np.diag(covariance)[: len(marginal.latents.predictor.knobs)] > 0)
    ridges = reach() * covariance[params] / np.sqrt(np.diag(covariance)[params, None])
    params, points = np.tile(params, 2), mode.point + np.vstack([-ridges, ridges])
    # An interval that reaches its bound can be no wider.
    inside = np.abs(points[np.arange(len(params)), params] - 1.5) < 0.5
    params, points = params[inside], np.clip(points[inside], 1, 2)
    starts = mode.scores + (points - mode.point) @ drift
    ends = Climber(marginal).heights(points, starts, 0.01) if inside.any() else []
    falls = np.array([mode.log_likelihood - end.log_likelihood for end in ends])
    names = [f"'{marginal.names[n]}'" for n in np.unique(params[falls < _LEAST_FALL * reach() ** 2 / 2])]
    return [
        f"values of {', '.join(names)} outside the interval fit nearly as well, so the intervals here are too narrow "
        "and a projection would be too sure of itself; give --posterior"
    ] * bool(names)
