"""`calibrate`: the params that make a scenario's metrics most like an observed table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from anadrome._analyses.fitting import reporting, uncertainty
from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.latent import check_names, find_latents
from anadrome._analyses.fitting.marginal import Marginal, Mode
from anadrome._analyses.fitting.maximising import Fit, Search
from anadrome._analyses.fitting.observations import ColumnRoles, Observations, read_observations
from anadrome._analyses.fitting.predicting import Predictor
from anadrome._analyses.fitting.process_error import fit_latent, narrow_intervals, vanishing_variances, with_error_sds
from anadrome._analyses.fitting.projecting import add_projection
from anadrome._analyses.fitting.writing import calibrated_scenario
from anadrome._analyses.knobs import Bounded, bounded
from anadrome._core import limits
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Findings, counted
from anadrome._runs.blocks import Knob
from anadrome._runs.expectations import Tally
from anadrome._runs.experiment import Experiment
from anadrome._tables.sheet import Sheet

_TRIALS_FOR_A_START = 4


def _starts(predictor: Predictor, box: Box, spans: Sequence[Bounded], count: int) -> tuple[Array, int]:
    """The scenario's own values, and then the best of some points across the bounds; and the blanks left out."""
    own = [
        one.value if one.value is not None and one.low <= one.value <= one.high else (one.low + one.high) / 2
        for one in spans
    ]
    first, scattered = (
        np.clip(box.inward(np.array(own)), 1.01, 1.99)[None],
        box.scattered(_TRIALS_FOR_A_START * (count - 1)),
    )
    trials = predictor(box.outward(first))
    if count > 1:
        trials = [*map(np.vstack, zip(trials, predictor(box.outward(scattered), required=False), strict=True))]
    blanks = predictor.leave_out_blanks(trials)
    _refuse_impossible(predictor.seen, trials)
    with np.errstate(all="ignore"):
        heights = [
            sum(
                one.likelihood.log_likelihood(part[n]) for one, part in zip(predictor.seen.targets, trials, strict=True)
            )
            for n in range(1, 1 + len(scattered))
        ]
    best = [n for n in np.argsort(np.negative(heights))[: count - 1] if np.isfinite(heights[n])]
    return np.vstack([first, scattered[best]]), blanks


def _refuse_impossible(seen: Observations, trials: Sequence[Array]) -> None:
    """One observation that no value of the params allows would outweigh all the rest."""
    for (metric, _, rows, likelihood), values in zip(seen.targets, trials, strict=True):
        values = np.atleast_2d(values)
        if (impossible := np.all([likelihood.rules_out(one) | np.isnan(one) for one in values], axis=0)).any():
            row = impossible.argmax()
            message = (
                f"the scenario gives {np.nanmax(values[:, row]):g} for '{metric}' in this row, so {likelihood.family} "
            )
            message += f"errors cannot give the {likelihood.observed[row]:g} that was observed"
            raise InputError(
                message,
                "leave the row out with --where, blank its observation, or use --errors normal",
                seen.table.place(rows[row]),
            )


class Request(NamedTuple):
    """What is to be fitted, with the text of each one's bounds, and how."""

    fit: Mapping[str, str]
    starts: int
    latent: Sequence[str]
    posterior: bool


def _check(experiment: Experiment, request: Request) -> None:
    if experiment.mode != "expected" or experiment.replicates > 1:
        message = "calibration needs a smooth model, so it runs once, in expected mode"
        raise InputError(message, "leave out --mode and --replicates")
    if not request.fit:
        raise InputError("nothing is to be fitted", 'give --fit "NAME=low .. high"')
    if request.starts < 1:
        raise InputError(f"a fit needs at least one start, but has {request.starts}", "give --starts 1 or more")
    scenario, settings = experiment.scenario, experiment.settings
    years = [one.since for one in scenario.changes(settings)] + [one.since for one in scenario.new_tables(settings)]
    if experiment.checked.projection or any(years):
        message = "a projection, or a variant that begins in a given year, cannot be fitted"
        raise InputError(message, "fit the scenario that it is made from")
    limits.enforce(request.starts, limits.STARTS, "starts", "ask for fewer")
    check_names(experiment, request.latent, list(request.fit))


def _quality(roles: ColumnRoles, seen: Observations, fit: Fit, marginal: Marginal) -> dict[str, Any]:
    free = [
        (one, part) for one, part in zip(seen.targets, fit.peak.predictions, strict=True) if one.likelihood.free_scale
    ]
    fitted = len(marginal.names) - len(free)
    sds = fit.estimates[fitted:] if marginal.latents.size else [one.likelihood.scale(part)[0] for one, part in free]
    size, height = fit.rank + len(free) * (not marginal.latents.size), fit.peak.log_likelihood
    quality = {"errors": roles.errors, "observations": sum(len(one.rows) for one in seen.targets), "parameters": size}
    quality |= {"log_likelihood": height, "aic": 2 * size - 2 * height, "converged": fit.peak.converged}
    return quality | dict(zip(marginal.names[fitted:], map(float, sds), strict=True))


def _without_latents(marginal: Marginal, fit: Fit, quality: Mapping[str, Any]) -> tuple[Mode, Array]:
    """A plain fit as a mode, with its covariance in the box. The log of an sd has a variance of 1 / 2n."""
    box, fitted = marginal.box, len(fit.estimates)
    sds = np.array([quality[name] for name in marginal.names[fitted:]])
    point = np.clip(box.inward(np.append(fit.estimates, sds)), 1, 2)
    counts = [len(one.rows) for one in marginal.latents.predictor.seen.targets if one.likelihood.free_scale]
    covariance = np.diag(np.append(np.zeros(fitted), sds**2 / 2 / counts))
    covariance[:fitted, :fitted] = fit.covariance
    return marginal.modes(point[None], np.zeros((1, 0)), 1.0)[0], covariance


def calibrate(experiment: Experiment, table: Sheet, roles: ColumnRoles, request: Request, out: Path | None) -> Findings:
    _check(experiment, request)
    spans = [bounded(experiment, name, span) for name, span in request.fit.items()]
    knobs, box = [one.knob for one in spans], Box(*np.array([(one.low, one.high) for one in spans]).T)
    prior = uncertainty.prior_of(experiment, knobs) if request.posterior else None
    observations = read_observations(experiment, table, roles, list(request.fit), bool(request.latent))
    predictor = Predictor(experiment, knobs, observations, request.latent)
    experiment.begin(None, "calibrate", request, roles, table.digest, table.lines.tolist())
    points, blanks = _starts(predictor, box, spans, request.starts)
    seen, latents = predictor.seen, find_latents(predictor, request.latent, box.outward(points[0]))
    likelihoods, count = [target.likelihood for target in seen.targets], sum(len(one.rows) for one in seen.targets)
    if count < len(knobs) + likelihoods[0].free_scale:
        raise InputError(
            f"{counted(count, 'observation')} cannot fit {counted(len(knobs), 'param')}", "fit fewer, or observe more"
        )
    marginal = with_error_sds(latents, box)
    if latents.size:
        fit, best, drift = fit_latent(marginal, points[0], request.starts)
        experiment.warn(*vanishing_variances(marginal, fit, best))
        experiment.warn(*(() if prior else narrow_intervals(marginal, fit, best, drift)))
    else:
        fit = Search(predictor.checked, likelihoods, box).maximise(points)
    _refuse_impossible(seen, fit.peak.predictions)
    estimates, freedom = fit.estimates[: len(knobs)], np.inf if latents.size else count - fit.rank
    found = [knob.turn(value) for knob, value in zip(knobs, estimates, strict=True)]
    streams = {one.stream for one in map(experiment.checked.draw_of, request.latent) if one}
    drawn = [name for name, one in experiment.checked.randomness.items() if one.stream in streams]
    arguments = request._asdict() | roles._asdict() | {"observed": table.name, "drawn": drawn}
    # Only the estimates are held to the scenario's expected ranges, and not the values that the search tried.
    experiment.unexpected = Tally(experiment.checked.model.expectations)
    predictor(estimates[None], latents.scores(best.scores[None]) if latents.size else None, required=False)
    findings = experiment.findings("calibrate", found, **arguments)
    findings.record["inputs"][table.name] = table.digest
    findings.summary["data"] = {table.name: observations.table.describe()}
    spread = freedom if any(one.free_scale for one in likelihoods) else np.inf
    rows = reporting.estimate_rows(spans, marginal.box if latents.size else box, fit, spread)
    quality = _quality(roles, seen, fit, marginal)
    findings.summary |= {"estimates": rows, **quality, "level": uncertainty.LEVEL}
    findings.summary |= {"left_out": blanks + seen.blanks}
    findings.add("estimates", rows, f"Estimates, with {reporting.INTERVAL}s")
    findings.add("fit", [quality | {"left_out": blanks + seen.blanks}], "Fit")
    if blanks:
        experiment.warn(f"the fit leaves out {counted(blanks, 'observation')} for which the scenario has no value")
    reporting.diagnose(experiment, marginal.names[: len(fit.estimates)], fit, seen, freedom)
    _warn_of_other_peaks(experiment, knobs, box, fit)
    errors = np.sqrt(np.diag(fit.covariance))[: len(knobs)]
    findings.files |= calibrated_scenario(experiment, knobs, estimates, errors, out)
    if not (latents.size or prior):
        reporting.add_predictions(
            findings, seen, fit.peak.predictions, reporting.linear_band(predictor, box, fit, spread)
        )
        return findings
    best, covariance = (best, fit.covariance) if latents.size else _without_latents(marginal, fit, quality)
    covariance = covariance / np.outer(*[marginal.box.stretch(best.point)] * 2)
    draws = uncertainty.draw(findings, marginal, best, covariance, prior)
    reporting.add_predictions(
        findings, seen, fit.peak.predictions, np.quantile(draws.predicted, uncertainty.ENDS, axis=0)
    )
    if latents.size:
        reporting.add_latent(findings, uncertainty.latent_rows(marginal, best, covariance, drift, draws))
    reporting.add_trajectories(findings, uncertainty.trajectory_rows(marginal, best, draws))
    add_projection(findings, marginal, best, draws)
    return findings


def _warn_of_other_peaks(experiment: Experiment, knobs: Sequence[Knob], box: Box, fit: Fit) -> None:
    for other in fit.others:
        values = zip(knobs, box.outward(other.point[: len(knobs)]), strict=True)
        experiment.warn(
            f"the starts disagree: one ended at {', '.join(str(knob.turn(float(f'{x:.4g}'))) for knob, x in values)}, "
            f"with a log-likelihood lower by {fit.peak.log_likelihood - other.log_likelihood:.3g}; the best is given, "
            "but try more with --starts"
        )
