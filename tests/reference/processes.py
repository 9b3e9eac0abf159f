"""The equations of docs/plugins.md, for one fish. `crowd` has the number of fish with each weight or selectivity."""

import math

from reference import days
from reference.crowds import moments

FIRST_ARGUMENT = {"survival": "probability", "hazard": "rate", "after": "time", "on": "date", "daily": "share"}
DEFAULTS = {"productivity": 1.0, "weight": 1.0, "selectivity": 1.0, "where": 1.0, "female_share": 0.5, "error": 0.0}
# What each process that feels its crowd adds up over it.
ADDS_UP = {"beverton_holt": "weight", "ricker": "weight", "hockey_stick": "weight", "fishery": "selectivity"}
CURVES = {
    "beverton_holt": lambda load: 1 / (1 + load),
    "ricker": lambda load: math.exp(-load / math.e),
    "hockey_stick": lambda load: 1 / max(load, 1),
}


def survival(process, given, crowd):
    """Of a risk that acts once."""
    if process == "survival":
        return given("probability")
    if process == "fishery":
        return math.exp(-_effort(given("rate"), crowd) * given("selectivity"))
    return given("productivity") * share_left(process, given, moments(crowd)[1])


def share_left(curve, given, number):
    capacity = given("capacity")
    return CURVES[curve](given("productivity") * number / capacity) if capacity else 0.0


def _effort(rate, crowd):
    wanted, effort = (1 - rate) * sum(crowd.values()), 0.0
    for _ in range(100):
        left = {selectivity: count * math.exp(-effort * selectivity) for selectivity, count in crowd.items()}
        number, slope = moments(left)
        if number - wanted <= 1e-12 * wanted:
            break
        effort += (number - wanted) / slope
    return effort


def exit_date(process, given, scope):
    if process == "after":
        return scope.date + math.floor(given("time") + 0.5)
    if process == "return_at_age":
        return max(scope.date, days.in_year(given("day"), scope.traits["brood_year"] + round(given("age"))))
    if process == "on":
        date = given("date")
        return max(scope.date, days.upcoming(date, scope.not_before) if type(date) is days.Day else date)
    return math.inf
