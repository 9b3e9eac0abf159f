"""`calibrate`: the params that make a scenario's metrics most like what was observed."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from anadrome._analyses.fitting import latent, priors, reporting, uncertainty
from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.chains import Start
from anadrome._analyses.fitting.derived import Derived
from anadrome._analyses.fitting.estimating import (
    Estimate,
    estimate,
    observations_in,
    refuse_impossible,
    stand_in,
    starting_points,
)
from anadrome._analyses.fitting.marginal import Marginal
from anadrome._analyses.fitting.observations import ColumnRoles, observed
from anadrome._analyses.fitting.posterior import USUAL_STEPS, Posterior, add_posterior, sample
from anadrome._analyses.fitting.predicting import Predictor
from anadrome._analyses.fitting.process_error import NoMaximum, narrow_intervals, vanishing_variances, with_error_sds
from anadrome._analyses.fitting.projecting import add_projection
from anadrome._analyses.fitting.spawner_recruit import add_spawner_recruit
from anadrome._analyses.fitting.targets import Target, surveyed
from anadrome._analyses.fitting.uncertainty import Draws
from anadrome._analyses.fitting.writing import calibrated_scenario
from anadrome._analyses.knobs import Bounded, bounded
from anadrome._core import limits
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Findings, counted
from anadrome._runs.experiment import Experiment
from anadrome._tables.sheet import Sheet

_T = TypeVar("_T")


class Request(NamedTuple):
    """What is to be fitted, with the text of each one's bounds, and how."""

    fit: Mapping[str, str]
    latent: Sequence[str]
    starts: int = 3
    posterior: bool = False
    max_steps: int | None = None


def _check_options(experiment: Experiment, request: Request) -> None:
    if experiment.mode != "expected" or experiment.replicates > 1:
        message = "calibration needs a smooth model, so it runs once, in expected mode"
        raise InputError(message, "leave out --mode and --replicates")
    if request.starts < 1:
        raise InputError(f"a fit needs at least one start, but has {request.starts}", "give --starts 1 or more")
    limits.enforce(request.starts, limits.STARTS, "starts", "ask for fewer")
    if request.max_steps is not None:
        if not request.posterior:
            raise InputError("--max-steps is of the posterior's chains", "add --posterior, or leave it out")
        if not isinstance(request.max_steps, int) or request.max_steps < 1:
            raise InputError(f"max_steps must be a whole number, 1 or more, but is {request.max_steps!r}")
        limits.enforce(request.max_steps, limits.CHAIN_STEPS, "steps", "ask for fewer")
    scenario, settings = experiment.scenario, experiment.settings
    years = [one.since for one in scenario.changes(settings)] + [one.since for one in scenario.new_tables(settings)]
    if experiment.checked.projection or any(years):
        message = "a projection, or a variant that begins in a given year, cannot be fitted"
        raise InputError(message, "fit the scenario that it is made from")


def stated(experiment: Experiment, given: Request) -> tuple[Request, list[Bounded]]:
    """The scenario's `fit` lines, and then the options, each of which replaces the line for its param."""
    lines = {
        name: line for name, line in experiment.scenario.outline.fits.items() if name not in (*given.fit, *given.latent)
    }
    ranges = {name: " .. ".join(end.text for end in line.span.children) for name, line in lines.items() if line.span}
    request = given._replace(
        fit=ranges | {**given.fit}, latent=[*(name for name in lines if name not in ranges), *given.latent]
    )

    def placed(check: Callable[..., _T], name: str, *more: Any) -> _T:
        try:
            return check(experiment, name, *more)
        except InputError as error:
            if name not in lines:
                raise
            raise InputError(error.message, error.fix, lines[name].name.place) from None

    for name in request.latent:
        placed(latent.check_name, name, request.fit)
    return request, [placed(bounded, name, span) for name, span in request.fit.items()]


def _targets(experiment: Experiment, table: Sheet | None, roles: ColumnRoles, request: Request) -> list[Target]:
    targets = observed(experiment, table, roles, bool(request.latent)) if table is not None else []
    if not (targets := surveyed(experiment, [one.name for one in targets]) + targets):
        raise InputError("nothing is observed", "give --observed FILE, or write a `survey` line in the scenario")
    if not request.fit:
        fix = 'give --fit "NAME=low .. high", or write in the scenario: fit NAME within low .. high'
        raise InputError("nothing is to be fitted", fix)
    for target in targets:
        for name in target.settings.keys() & request.fit.keys():
            message = f"'{name}' is both fitted and set by each row"
            raise InputError(message, "rename the column, or do not fit it", target.survey.place)
        if target.survey.years is not None:
            experiment.warn_of_fixed_dates()
    return targets


def _fitted(
    marginal: Marginal, starts: Array, request: Request, prior: priors.Prior | None, derived: Derived
) -> tuple[Estimate, Posterior | None]:
    most_steps = request.max_steps or USUAL_STEPS
    try:
        found = estimate(marginal, starts, request.starts)
    except NoMaximum as error:
        if prior is None:
            raise
        posterior = sample(marginal, prior, None, derived, most_steps)
        if posterior.faults:
            message = f"{error.message}; nor has the posterior converged: {'; '.join(posterior.faults)}"
            raise InputError(
                message, f"narrow the bounds, or run it for longer with --max-steps {4 * most_steps}"
            ) from None
        marginal.experiment.warn(f"{error.message}; the posterior does without them")
        return stand_in(marginal, posterior), posterior
    refuse_impossible(marginal.latents.predictor.targets, found.fit.peak.predictions)
    start = Start(found.mode.point, found.covariance, found.mode.scores)
    return found, prior and sample(marginal, prior, start, derived, most_steps)


def _add_estimates(
    findings: Findings, spans: Sequence[Bounded], found: Estimate, derived: Derived, blanks: int
) -> list[dict[str, Any]]:
    marginal, (fit, mode, covariance, drift, _, freedom, _) = derived.marginal, found
    experiment, targets, size = marginal.experiment, marginal.latents.predictor.targets, len(fit.estimates)
    own, freedom_of_intervals = Box(marginal.box.low[:size], marginal.box.high[:size]), found.freedom_of_intervals
    rows = reporting.estimate_rows(spans, own, fit, freedom_of_intervals)
    of_metrics = reporting.derived_rows(derived, mode, covariance, drift, freedom_of_intervals)
    if np.isnan(fit.peak.log_likelihood):
        rows, of_metrics = (
            [row | {"note": "a draw from the middle of the posterior"} for row in part] for part in (rows, of_metrics)
        )
    else:
        reporting.diagnose(experiment, marginal.names[:size], fit, targets, freedom)
    quality = found.quality(marginal) | {"left_out": blanks + sum(one.survey.blanks for one in targets)}
    findings.summary |= {"estimates": rows + of_metrics, **quality, "level": uncertainty.LEVEL}
    findings.add("estimates", rows + of_metrics, f"Estimates, with {reporting.INTERVAL}s")
    findings.add("fit", [quality], "Fit")
    if blanks:
        experiment.warn(f"the fit leaves out {counted(blanks, 'observation')} for which the scenario has no value")
    knobs = marginal.latents.predictor.knobs
    for other in fit.others:
        values = zip(knobs, own.outward(other.point), strict=False)
        experiment.warn(
            f"the starts disagree: one ended at {', '.join(str(knob.turn(float(f'{x:.4g}'))) for knob, x in values)}, "
            f"with a log-likelihood lower by {fit.peak.log_likelihood - other.log_likelihood:.3g}; the best is given, "
            "but try more with --starts"
        )
    return rows


def _add_uncertainty(findings: Findings, marginal: Marginal, found: Estimate, posterior: Posterior | None) -> None:
    """The fit's bands, and all else that rests on draws from it."""
    (fit, mode, covariance, drift, *_), latents, predictor = found, marginal.latents, marginal.latents.predictor
    if latents.size and fit.peak.converged:
        uncertainty.add_laplace_check(findings, marginal, mode)
    if posterior and not posterior.faults:
        draws = Draws(posterior.points, posterior.scores, "the posterior")
    else:
        draws = uncertainty.approximate(marginal, mode, covariance, drift)
        draws = draws._replace(source=draws.source + ", as the posterior had not converged" * bool(posterior))
    if latents.size or posterior:
        band = np.nanquantile(marginal.look(draws.points, draws.scores).predicted, uncertainty.ENDS, axis=0)
    else:
        band = reporting.linear_band(predictor, marginal.box, fit, found.freedom_of_intervals)
    add_spawner_recruit(findings, marginal, mode, draws)
    reporting.add_predictions(findings, predictor, fit.peak.predictions, band)
    if latents.size:
        reporting.add_latent(findings, uncertainty.latent_rows(marginal, mode, covariance, drift, draws))
    if latents.size or posterior:
        reporting.add_trajectories(findings, uncertainty.trajectory_rows(marginal, mode, draws))
        add_projection(findings, marginal, mode, draws)


def _findings(
    marginal: Marginal, found: Estimate, request: Request, roles: ColumnRoles, table: Sheet | None
) -> Findings:
    experiment, latents, predictor = marginal.experiment, marginal.latents, marginal.latents.predictor
    estimates, scores = found.fit.estimates[: len(predictor.knobs)], latents.scores(found.mode.scores[None])
    predictor.warn_at(estimates, scores)
    predictor.hold_spreads(estimates, scores, [one.spread_varies for one in predictor.targets])
    streams = {one.stream for one in map(experiment.checked.draw_of, request.latent) if one}
    drawn = [name for name, one in experiment.checked.randomness.items() if one.stream in streams]
    lines = experiment.scenario.outline.surveys.values()
    arguments = request._asdict() | roles._asdict() | {"observed": table and table.name, "drawn": drawn}
    arguments["surveys"] = [f"{line.name.text} ~ {line.family.text}" for line in lines]
    turns = [knob.turn(value) for knob, value in zip(predictor.knobs, estimates, strict=True)]
    findings = experiment.findings("calibrate", turns, **arguments)
    findings.record["inputs"] |= {table.name: table.digest} if table else {}
    findings.summary["data"] = {
        one.name: one.describe() for one in sorted((one.survey.table for one in predictor.targets), key=len)
    }
    return findings


def calibrate(
    experiment: Experiment, table: Sheet | None, roles: ColumnRoles, request: Request, out: Path | None
) -> Findings:
    _check_options(experiment, request)
    request, spans = stated(experiment, request)
    knobs, targets = [one.knob for one in spans], _targets(experiment, table, roles, request)
    box, predictor = (
        Box(*np.array([(one.low, one.high) for one in spans]).T),
        Predictor(experiment, knobs, targets, request.latent),
    )
    latent.refuse_too_many(predictor, request.latent, request.posterior)
    curves = priors.curves_of(experiment, list(request.fit), box) if request.posterior else None
    if curves is None:
        priors.warn_of_unused(experiment, list(request.fit))
    rows = [one.survey.table.lines.tolist() for one in targets]
    experiment.begin(None, "calibrate", request._replace(max_steps=None), roles, table and table.digest, rows)
    starts, blanks = starting_points(predictor, box, spans, request.starts)
    latents, count = (
        latent.find_latents(predictor, request.latent, box.outward(starts[0]), request.posterior),
        observations_in(predictor.targets),
    )
    if count < len(knobs) + targets[0].likelihood.free_scale:
        raise InputError(
            f"{counted(count, 'observation')} cannot fit {counted(len(knobs), 'param')}", "fit fewer, or observe more"
        )
    marginal = with_error_sds(latents, box)
    prior, derived = None if curves is None else priors.Prior(marginal.box, curves), Derived.of(marginal)
    found, posterior = _fitted(marginal, starts, request, prior, derived)
    findings = _findings(marginal, found, request, roles, table)
    estimates = _add_estimates(findings, spans, found, derived, blanks)
    if not posterior:
        reporting.warn_of_cut_intervals(experiment, spans, estimates)
    if latents.size and found.fit.peak.converged:
        experiment.warn(*vanishing_variances(marginal, found.fit, found.mode))
        experiment.warn(*(() if posterior else narrow_intervals(marginal, found.fit, found.mode, found.drift)))
    values, errors = (part[: len(knobs)] for part in (found.fit.estimates, np.sqrt(np.diag(found.fit.covariance))))
    findings.files |= calibrated_scenario(experiment, knobs, values, errors, out)
    if prior and posterior:
        add_posterior(findings, posterior, prior, derived)
    _add_uncertainty(findings, marginal, found, posterior)
    return findings
