"""What is to be fitted, and to what: the scenario's lines and the options together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from anadrome._analyses.fitting import latent
from anadrome._analyses.fitting.observations import ColumnRoles, observed
from anadrome._analyses.fitting.targets import Target, surveyed
from anadrome._analyses.knobs import Bounded, bounded
from anadrome._core import limits
from anadrome._core.errors import InputError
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


def check_options(experiment: Experiment, request: Request) -> None:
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


def targets_for(experiment: Experiment, table: Sheet | None, roles: ColumnRoles, request: Request) -> list[Target]:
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
