"""What a run reports, by rule 5. Each number has a key such as ("upper", "stage", "sea", "entered")."""

import math
from collections import defaultdict

from anadrome._language import syntax
from reference import days
from reference.reading import parts

TOTAL = "(total)"


def mean(values):
    present = [value for value in values if not math.isnan(value)]
    return sum(present) / len(present) if present else math.nan


class View:
    """The results of some populations together."""

    def __init__(self, run, populations):
        self._run, self._populations = run, populations
        self._by_brood, self._by_year, self._ages = defaultdict(float), defaultdict(float), defaultdict(set)
        for (path, population, brood, year), amount in run.sums.items():
            if population in populations:
                self._by_brood[path, brood] += amount
                self._by_year[path, year - run.first_year] += amount
                self._ages[path[0], population].add(year - run.first_year - brood)

    def whole_broods(self):
        """Those that would share no felt crowd with a brood before the first or after the last."""
        apart = {0}
        for members in self._run.crowds.members.values():
            if any(population in self._populations for population, _ in members):
                apart |= {one - other for _, one in members for _, other in members}
        every = range(self._run.broods)
        known = set(range(0 if self._run.seeded else -self._run.oldest_age, self._run.broods))
        beyond = [brood for population, brood in self._run.beyond if population in self._populations]
        known -= set(range(min(beyond, default=self._run.broods), self._run.broods))
        return [brood for brood in every if all(brood + gap in known for gap in apart)] or every

    def _ages_that_bear_on(self, path, population):
        """Those of the year's entrants, and of the broods with which they go on to share a felt crowd."""
        life, ages = self._run.life, self._ages[path[0], population]
        track, apart = life.tracks.get(path[0]), 0
        for crowd, members in self._run.crowds.members.items():
            if track:
                ahead = crowd.stage == track.first.text or crowd.stage in life.after[track.first.text]
                later = ahead and track.last.text in (crowd.stage, *life.after[crowd.stage])
            else:
                later = (crowd.stage, crowd.part) == (path[0], "day") and path[1:] not in (("entered",), ("joined",))
            if later and any(own == population for own, _ in members):
                apart = max(apart, max(brood for _, brood in members) - min(brood for _, brood in members))
        more = apart if track or not ages else max(apart - (max(ages) - min(ages)), 0)
        return {age + gap for age in ages for gap in (-more, more)}

    def whole_years(self, paths):
        """Those after the seeded ones in which no brood is missing that bears on these results."""
        later = range(self._run.seeded, self._run.broods)
        every = range(0 if self._run.seeded else -99, self._run.broods)
        ages = {age for path in paths for one in self._populations for age in self._ages_that_bear_on(path, one)}
        return [year for year in later if all(year - age in every for age in ages)] or later

    def result(self, path, period, yearly=False):
        def total(*field):
            return (self._by_year if yearly else self._by_brood).get(((path[0], *field), period), 0.0)

        ratios = {"survival": ("survived", "entered"), "mean_stay": ("stay", "survived")}
        ratios |= {"mean_before": ("before", "entered"), "mean_after": ("after", "survived")}
        if path[1] not in ratios:
            return total(*path[1:])
        above, below = map(total, ratios[path[1]])
        return above / below if below else math.nan

    def metric(self, line, period):
        date = days.in_year(days.JAN_1, self._run.first_year + period)
        scope = self._run.scope.but(population=self._populations[0], date=date, shift=period)
        scope.results = lambda path: self._of(path).result(
            path[path[0] in self._run.populations :], period, line.yearly
        )
        scope.over_the_years = lambda name: [x for x in self._yearly(self._run.life.metrics[name]) if not math.isnan(x)]
        return scope.value(line.value)

    def _of(self, path):
        return View(self._run, [path[0]]) if path[0] in self._run.populations else self

    def _yearly(self, line):
        years = set(range(self._run.years or 0))
        for path in (node.value for node in parts(line.value) if node.kind == "path"):
            years &= set(self._of(path).whole_years([path[path[0] in self._run.populations :]]))
        return [self.metric(line, year) if year in years else math.nan for year in range(self._run.years or 0)]

    def surveyed(self, node, year, row):
        """What a survey expects in one row of its table: each metric is of the brood or the year, as it is defined."""
        metrics, period = self._run.life.metrics, year - self._run.first_year
        if node.kind == "binary":
            left, right = (self.surveyed(side, year, row) for side in node.children)
            return left * right if node.value == "*" else left + right
        if node.value[0] == "seen":
            return float(row[node.value[1]])
        if (line := metrics.get(node.text)) and line.yearly:
            return self._yearly(line)[period]
        return self.metric(line or syntax.MetricLine(None, node, None, False), period)

    def _fell(self, spawners):
        """Whether a mean of four years after the seeded ones was under this view's threshold."""
        run, own = self._run, spawners[self._run.seeded :]
        scope = run.scope.but(population=self._populations[0] if len(self._populations) == 1 else "")
        threshold = (
            scope.value(run.life.generations["quasi_extinction"]) if "quasi_extinction" in run.life.generations else 50
        )
        return float(any(sum(own[n : n + 4]) / 4 < threshold for n in range(len(own) - 3))) if own[3:] else math.nan

    def numbers(self):
        run, broods = self._run, self.whole_broods()
        for stage, lines in run.lines.items():
            fields = [("entered",), ("joined",), ("survived",), ("mean_stay",)]
            fields += [("deaths", line.name) for line in lines.once + lines.hazards]
            fields += [("to", line.name) for line in lines.routes]
            for field in fields:
                yield ("stage", stage, *field), mean(self.result((stage, *field), brood) for brood in broods)
        for name, line in run.life.metrics.items():
            if not line.yearly:
                yield ("metric", name), mean(self.metric(line, brood) for brood in broods)
            elif run.years:
                values = self._yearly(line)
                yield from ((("yearly", name, year), value) for year, value in enumerate(values))
                yield ("metric", name), mean(values)
        if run.years:
            stage, line = run.spawning[0]
            spawners = [self.result((stage, line.name, "spawners"), year) for year in range(run.years)]
            yield from ((("spawners", year), count) for year, count in enumerate(spawners))
            if any(spawners):
                yield ("metric", "quasi_extinction"), self._fell(spawners)


def verdicts(life, found):
    """Of a run without chance: by objective and population, whether its limit is met."""
    for n, line in enumerate(life.objectives, 1):
        for view in life.populations if line.per_population and life.populations else [TOTAL] * bool(line.limit):
            value, limit = found[view, "metric", line.name.text], line.limit.value
            yield (view, "met", n), float(value < limit if line.test == "<" else value >= limit)


def numbers(run):
    views = {TOTAL: run.populations} | {name: [name] for name in run.life.populations}
    return {(name, *key): value for name, own in views.items() for key, value in View(run, own).numbers()}


def predictions(run, rows):
    """Of the first survey, by each row's line in its file."""
    centre = run.life.surveys[0].family.children[0]
    for line, row in enumerate(rows, 2):
        view = View(run, [row["population"]] if "population" in row else run.populations)
        yield (TOTAL, "predicted", line), view.surveyed(centre, int(row["year"]), row)
