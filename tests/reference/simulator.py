"""Guess the size of every crowd. Follow each cohort alone through its life, counting the crowds on the way.
Repeat until nothing moves. So there is no schedule.
"""

import bisect
import functools
import heapq
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from reference import days, processes
from reference.crowds import Crowd, Crowds, moments
from reference.expressions import DRAWS, Scope, named
from reference.lines import Lines, calls
from reference.reading import parts
from reference.results import View

_LATEST_ARRIVAL = 90
_MOST_ROUNDS = 300
_NEGLIGIBLE = 1e-9


class Circle(Exception):
    """Some entrants' number depends on what a line did to their own crowd, so rule 3 asks for a warning."""


class Refused(Exception):
    """The rules give this scenario no meaning."""


class Fish(NamedTuple):
    brood: int
    population: str
    date: float
    traits: frozenset

    def with_trait(self, name, value):
        if name == "population":
            return self._replace(population=value)
        return self._replace(traits=frozenset((dict(self.traits) | {name: value}).items()))


class Cohort(NamedTuple):
    """Fish that are alike, and the last crowds whose sizes bore on their number."""

    fish: Fish
    count: float
    last: frozenset = frozenset()


class Day(NamedTuple):
    """What one day in a stage holds for fish of one kind, whenever they came. `present` counts them."""

    rates: dict
    hazard: float
    leaving: float
    crowd: Crowd | None
    as_last: frozenset
    scope: Scope
    present: list


class Simulator:
    def __init__(self, life, years=None, luck=None):
        self.life, self.years, self.broods = life, years, years or 1
        self.populations = life.populations or [""]
        self.scope = Scope(life, luck=luck, population=self.populations[0])
        settings = {name: self.scope.value(node) for name, node in life.generations.items()}
        self.oldest_age, self._year_starts = int(settings.get("oldest_age", 5)), settings.get("year_starts", days.JAN_1)
        self.lines = {name: Lines(life, stage) for name, stage in life.stages.items()}
        self.sources = [(stage, line) for stage, lines in self.lines.items() for line in lines.sources]
        self.spawning = [(stage, line) for stage, line in self.sources if line.process != "release"]
        self.first_year = self._brood_year((self.spawning or self.sources)[0][1], self.populations[0])
        last = list(life.stages)[-1]
        self._parents = {
            line: line.arguments["parents"].text if "parents" in line.arguments else last for _, line in self.spawning
        }
        self._needed = {name: self._traits_needed(name) for name in life.stages} | {"end": ()}
        self._shares = {}
        self.seeded = 0 if any(line.once for _, line in self.sources) else self.oldest_age
        self._of_the_total = {
            part.place
            for name, lines in self.lines.items()
            if "populations" in life.stages[name].pools
            for part in lines.parts
        }
        # The values that lines looked back at, by metric, populations and year. Like the crowds, they are guessed.
        self._pasts, self.scope.past = {}, self._past
        # The populations and broods that looked back at a year after the last.
        self.beyond = set()

    def _past(self, node, years, scope):
        year, name = self.year_of(scope.date) - years - self.first_year, node.children[0].text
        if not self.years or self.seeded >= self.years or year < self.seeded:
            return math.nan
        if year >= self.years and self._counting:
            self.beyond.add((scope.population, scope.brood))
        whose = tuple(self.populations) if node.place in self._of_the_total else (scope.population,)
        return self._pasts.setdefault((name, whose, min(year, self.years - 1)), math.nan)

    def _pasts_are_settled(self):
        views, guessed = functools.cache(lambda whose: View(self, whose)), self._pasts
        self._pasts = {key: views(key[1]).metric(self.life.metrics[key[0]], key[2]) for key in guessed}
        return all(math.isclose(x, guessed[key], rel_tol=1e-9) for key, x in self._pasts.items() if not math.isnan(x))

    def _traits_needed(self, stage):
        """Cohorts that differ only in other traits can be followed as one."""
        ahead = {stage, *self.life.after[stage]}
        nodes = [part for _, line in self.spawning for part in line.parts]
        nodes += [part for track in self.life.tracks.values() for part in parts(track.value)]
        keys = [key for versions in self.life.tables.values() for key in versions[0][1].keys]
        names = {"brood_year", *keys, *(node.value[0] for node in nodes if node.kind == "path")}
        return names.union(
            (f"({name})" for name in (*ahead, *self.life.tracks)), *(self.lines[name].names for name in ahead)
        )

    def run(self):
        self.crowds = Crowds()
        for attempt in range(_MOST_ROUNDS):
            self._booking = bool(self._pasts)
            self._round()
            settled = self._pasts_are_settled() and self._booking == bool(self._pasts)
            settled &= self.crowds.settled() and self.crowds.waves == self._guess.waves
            circle = (
                (settled or attempt % 5 == 4)
                and self.crowds.waves == self._guess.waves
                and self.crowds.go_in_a_circle()
            )
            if (settled or circle) and self.refusals:
                raise Refused(self.refusals[0])
            if circle:
                raise Circle
            if settled:
                self._booking = True
                self._round()
                return self
        raise AssertionError("the crowds never settled")

    def _round(self):
        self._guess, self.crowds = self.crowds, Crowds(self.crowds)
        # By path, population, brood and year of entry.
        self.sums = defaultdict(float)
        # By source, population and the brood that they spawn.
        self.adults = defaultdict(dict)
        self.refusals, self._fished, self._days, self._counting = [], {}, {}, True
        for brood in range(0 if self.seeded else -self.oldest_age, self.broods):
            self._follow_brood(brood)
        self._count_the_days()
        # From here on, fish are followed only to see when they could be back, and none dies.
        self._counting = False
        self.crowds.waves = {crowd: self._waves(crowd, own) for crowd, own in self.crowds.entrants.items()}

    def year_of(self, date):
        return days.year(date) - (date < days.in_year(self._year_starts, days.year(date)))

    def _scope(self, fish, crowd=None):
        facts = {"population": fish.population, "date": fish.date, "brood_year": self.first_year + fish.brood}
        return self.scope.but(**facts, brood=fish.brood, traits=dict(fish.traits), crowd=self._asking(crowd))

    def _asking(self, crowd):
        return lambda node, scope: moments(self.crowds.guessed(crowd, self._question(node, scope)))

    def _book(self, path, fish, entered, amount):
        if self._booking and self._counting and amount:
            self.sums[path, fish.population, fish.brood, self.year_of(entered)] += amount

    # Crowds

    def _crowd(self, stage, part, fish):
        pools = self.life.stages[stage].pools
        return Crowd(
            stage, part, None if "populations" in pools else fish.population, None if "broods" in pools else fish.brood
        )

    def _crowd_on_entry(self, stage, part, fish, entrant):
        """Rule 3. `entrant` is the trait line at which it joined this population here, and the fish as it was then."""
        crowd = self._crowd(stage, part, fish)
        if stage not in self.life.by_year:
            return crowd
        if self._counting:
            self.crowds.entrants[crowd][fish.date].add(entrant)
        starts = self._guess.waves.get(crowd, [])
        position = bisect.bisect_right(starts, fish.date)
        return crowd._replace(time=starts[position - 1] if position else fish.date)

    def _waves(self, crowd, entrants):
        starts = []
        for year, own in itertools.groupby(sorted(entrants), self.year_of):
            dates, year_end = list(own), days.in_year(self._year_starts, year + 1)
            looped = crowd.stage in self.life.after[crowd.stage] and len(dates) > 1

            @functools.cache
            def lap(date, year_end=year_end, looped=looped):
                back = self._soonest_back(crowd.stage, entrants[date], year_end) if looped else year_end
                return max(1, back - date) if back < year_end else None

            end, length = -math.inf, None
            for date in dates:
                if date >= end:
                    length = lap(date) or length or next(filter(None, map(lap, dates)), math.inf)
                    starts, end = [*starts, date], date + length
        return starts

    def _soonest_back(self, stage, entrants, soonest):
        pending, seen = [(stage, *entrant) for entrant in entrants], set()
        while pending:
            name, start, fish = pending.pop()
            for target, cohort in self._through(name, Cohort(fish, 1.0), start):
                if target == stage:
                    soonest = min(soonest, cohort.fish.date)
                elif stage in self.life.after.get(target, ()) and cohort.fish.date < soonest:
                    pending += {(target, 0, cohort.fish)} - seen
                    seen.add((target, 0, cohort.fish))
        return soonest

    @staticmethod
    def _question(node, scope):
        by = named(node).get("by")
        return node.place, by and scope.value(by)

    def _join(self, crowd, cohort, lines, scope):
        """Count the cohort in the crowd, if any of these lines feels it."""
        if not (self._counting and any(line.feels for line in lines)):
            return cohort
        for line in lines:
            for node in line.questions:
                value = scope.value(node.children[0]) if node.value == "mean" else 1.0
                self.crowds.counts[crowd, self._question(node, scope)][value] += cohort.count * scope.counted(node)
            if line.process == "fishery":
                other = self._fished.setdefault((crowd, line.name), scope)
                if any(
                    len({line.given(one.but(date=day))("rate") for one in (scope, other)}) > 1
                    for day in (scope.date, other.date)
                ):
                    self.refusals.append("rule 4: the rate differs within its crowd")
            if line.process in processes.ADDS_UP:
                self.crowds.counts[crowd, line.name][line.given(scope)(processes.ADDS_UP[line.process])] += cohort.count
        if any(line.feels and line.process != "census" for line in lines):
            self.crowds.members[crowd].add((cohort.fish.population, cohort.fish.brood))
        self.crowds.needs[crowd] |= cohort.last
        return cohort._replace(last=frozenset([crowd]))

    # One cohort in one stage

    def _follow_brood(self, brood):
        waiting, queue, order = {}, [], itertools.count()

        def send(stage, cohort):
            key = stage, cohort.fish
            if earlier := waiting.get(key):
                cohort = Cohort(cohort.fish, cohort.count + earlier.count, cohort.last | earlier.last)
            else:
                heapq.heappush(queue, (cohort.fish.date, next(order), key))
            waiting[key] = cohort

        for stage, line in self.sources:
            for population in self.populations:
                for cohort in self._produce(stage, line, brood, population):
                    self._book((stage, "joined"), cohort.fish, cohort.fish.date, cohort.count)
                    send(stage, cohort)
        while queue:
            key = heapq.heappop(queue)[2]
            for target, cohort in self._fates(key[0], waiting.pop(key)):
                if days.year(cohort.fish.date) > self.first_year + brood + 40:
                    raise Refused("fish never leave a loop")
                if target != "end":
                    send(target, cohort)

    def _fates(self, stage, cohort):
        """Where no crowd is felt, each round would find the same shares."""
        if self._booking or self._pasts or self.lines[stage].feel or stage in self._parents.values():
            return self._through(stage, cohort)
        if (key := (stage, cohort.fish)) not in self._shares:
            self._shares[key] = list(self._through(stage, Cohort(cohort.fish, 1.0)))
        return [(to, Cohort(one.fish, one.count * cohort.count, cohort.last)) for to, one in self._shares[key]]

    def _through(self, stage, cohort, start=0):
        """Where the cohort's survivors go next, from this one of the stage's traits on."""
        lines, entrant = self.lines[stage], cohort.fish

        def crowd_of(fish, step, joined):
            # A fish that moves is in its new population's crowd from then on.
            moves = sum(line.name == "population" for line in lines.traits[:step])
            return lines.feel_once and self._crowd_on_entry(stage, moves, fish, joined)._replace(part=(moves, step))

        cohorts = [(cohort, (start, entrant))]
        for step, line in list(enumerate(lines.traits))[start:]:
            cohorts = [
                (part, (step + 1, part.fish) if line.name == "population" else joined)
                for one, joined in cohorts
                for part in self._assigned(line, one, crowd_of(one.fish, step, joined))
            ]
        for one, joined in cohorts:
            crowd = crowd_of(one.fish, len(lines.traits), joined)
            self._book((stage, "entered"), one.fish, entrant.date, one.count)
            for stayer, scope in self._entered(stage, self._tracked(stage, one), crowd):
                for leaver in self._stayed(stage, stayer, scope):
                    yield from self._left(stage, leaver, entrant.date, crowd)

    def _assigned(self, line, cohort, crowd):
        scope = self._scope(cohort.fish, crowd)
        cohort = self._join(crowd, cohort, [line], scope)
        for own, share in scope.outcomes(line.draws):
            fish = cohort.fish.with_trait(line.name, own.dated(line.arguments["value"]))
            yield Cohort(fish, cohort.count * share, cohort.last)

    def _tracked(self, stage, cohort):
        fish = cohort.fish
        for name, track in self.life.tracks.items():
            if track.first.text == stage and f"({name})" not in dict(fish.traits):
                value = self._scope(fish).value(track.value)
                self._book((name, "entered"), fish, fish.date, cohort.count)
                self._book((name, "before"), fish, fish.date, cohort.count * value)
                fish = fish.with_trait(f"({name})", (value, fish.population, fish.date))
        return cohort._replace(fish=fish)

    def _entered(self, stage, cohort, crowd):
        """Those that outlive the risks of entry, with the values that they keep for the stage."""
        lines, scope = self.lines[stage], self._scope(cohort.fish, crowd)
        timing = [lines.exit] if lines.exit and not lines.by_chance else []
        cohort = self._join(crowd, cohort, lines.once, scope)
        for own, share in scope.outcomes([node for line in lines.once + lines.hazards for node in line.draws]):
            chances = {
                line.name: processes.survival(line.process, line.given(own), self.crowds.guessed(crowd, line.name))
                for line in lines.once
            }
            hazards = {name: -math.log(chance) if chance else 1e200 for name, chance in chances.items()}
            alive = self._survivors(stage, cohort.fish, cohort.fish.date, cohort.count * share, hazards)
            if not alive:
                continue
            survivors, scheduled = cohort._replace(count=alive), crowd and crowd._replace(part="exit")
            own = self._scope(cohort.fish, scheduled).but(drawn=own.drawn)
            survivors = self._join(scheduled, survivors, timing, own)
            for last, part in own.outcomes(lines.exit.draws if lines.exit else ()):
                yield survivors._replace(count=alive * part), last

    def _survivors(self, stage, fish, entered, count, hazards):
        total = sum(hazards.values())
        if not (total and self._counting):
            return count
        for cause, hazard in hazards.items():
            self._book((stage, "deaths", cause), fish, entered, count * -math.expm1(-total) * hazard / total)
        return count * math.exp(-total)

    def _stayed(self, stage, cohort, scope):
        """The leavers, with their dates."""
        lines, fish, count, last = self.lines[stage], *cohort
        date = end = fish.date
        if lines.exit:
            timed = scope.but(not_before=date + (f"({stage})" in scope.traits))
            end = processes.exit_date(lines.exit.process, lines.exit.given(timed), timed)
        lived = self._days.setdefault((stage, fish._replace(date=None), *scope.drawn.items(), self._counting), {})
        while date < end and count:
            if lines.steady:
                step, day = (
                    min(end, days.in_year(days.JAN_1, days.year(date) + 1)) - date,
                    self._day(stage, fish, scope, date),
                )
            else:
                step, day = 1, lived.get(date) or lived.setdefault(date, self._day(stage, fish, scope, date))
            if day.crowd and self._counting:
                day.present[0] += count
                self.crowds.needs[day.crowd] |= last
                last = day.as_last
            alive = count * math.exp(-day.hazard * step) if self._counting else count
            for cause, rate in day.rates.items() if self._booking and day.hazard else ():
                self._book((stage, "deaths", cause), fish, fish.date, (count - alive) * rate / day.hazard)
            gone = alive if day.leaving and alive < _NEGLIGIBLE * cohort.count else alive * day.leaving
            count, date = alive - gone, date + step
            if gone:
                yield Cohort(fish._replace(date=date), gone, last)
        if count:
            yield Cohort(fish._replace(date=date), count, last)

    def _day(self, stage, fish, scope, date):
        """Rule 2: the crowd is the fish that are in the stage on this day."""
        lines, crowd = self.lines[stage], self._crowd(stage, "day", fish)._replace(time=date)
        scope = scope.but(date=date, crowd=self._asking(crowd))
        rates = {line.name: line.given(scope)("rate") for line in lines.hazards}
        leaving = lines.exit.given(scope)("share") if lines.by_chance else 0
        felt = any(line.feels for line in lines.on_the_day)
        return Day(rates, sum(rates.values()), leaving, crowd if felt else None, frozenset([crowd]), scope, [0.0])

    def _count_the_days(self):
        for (stage, fish, *_), lived in self._days.items():
            for day in lived.values():
                if day.present[0]:
                    self._join(day.crowd, Cohort(fish, day.present[0]), self.lines[stage].on_the_day, day.scope)

    def _left(self, stage, cohort, entered, crowd):
        lines, fish, crowd = self.lines[stage], cohort.fish, crowd and crowd._replace(part="leavers")
        scope = self._scope(fish, crowd)
        self._book((stage, "survived"), fish, entered, cohort.count)
        self._book((stage, "stay"), fish, entered, cohort.count * (fish.date - entered))
        self._join(crowd and crowd._replace(part="observed"), cohort, lines.observations, scope)
        for line in lines.observations:
            counted = line.given(self._scope(fish, crowd and crowd._replace(part="observed")))("where")
            self._book((stage, line.name, "count"), fish, entered, cohort.count * counted)
        for name, track in self.life.tracks.items():
            if track.last.text == stage and (noted := scope.traits.get(f"({name})")):
                self._book((name, "survived"), fish._replace(population=noted[1]), noted[2], cohort.count)
                self._book((name, "after"), fish._replace(population=noted[1]), noted[2], cohort.count * noted[0])
                fish = fish.with_trait(f"({name})", None)
        self._collect(stage, cohort, scope)
        cohort = self._join(crowd, cohort, lines.routes, scope)
        fish, left = fish.with_trait(f"({stage})", True), 1.0
        for line in lines.routes:
            outcomes = scope.outcomes(line.draws)
            stays = sum(share for own, share in outcomes if line.arguments and not line.given(own)("value"))
            goes = sum(share for own, share in outcomes if not line.arguments or line.given(own)("value"))
            if taking := cohort.count * left * goes:
                self._book((stage, "to", line.name), fish, entered, taking)
                kept = frozenset(pair for pair in fish.traits if pair[0] in self._needed[line.name])
                yield line.name, Cohort(fish._replace(traits=kept), taking, cohort.last)
            left *= stays

    # Sources

    def _dates(self, line, population, brood):
        """A source's scope on its middle date, and all its dates with their shares."""
        node, scope = line.arguments["date"], self.scope.but(population=population, shift=brood, brood=brood)
        scope.date = next(filter(lambda x: type(x) is days.Date, map(scope.value, _plain_values(node))))
        dates = [(own.value(node), share) for own, share in scope.outcomes(calls((node,), DRAWS))]
        so_far = itertools.accumulate(share for _, share in dates)
        scope.date = next(date for (date, _), share in zip(dates, so_far, strict=True) if share >= 0.5)
        return scope, dates

    def _brood_year(self, line, population):
        scope = self.scope.but(population=population)
        written = next(filter(lambda x: type(x) is days.Date, map(scope.value, _plain_values(line.arguments["date"]))))
        middle = self._dates(line, population, 0)[0].date
        return days.year(middle if abs(middle - written) > 183 else written)

    def _collect(self, stage, cohort, scope):
        """Rule 8: a source takes all who leave its parents' stage."""
        fish = cohort.fish
        for home, line in self.spawning if self.years and self._counting else ():
            if stage != self._parents[line]:
                continue
            brood = fish.brood
            while self._spawning_date(line, fish.population, brood) + _LATEST_ARRIVAL < fish.date:
                brood += 1
            if brood < 0 or not 1 <= brood - fish.brood <= self.oldest_age:
                self.refusals.append(f"fish spawn at age {brood - fish.brood}")
            mother = tuple((node.place, scope.value(node.children[0])) for node in line.parts if node.value == "parent")
            adults = self.adults[home, line.name, fish.population, brood]
            count, last = adults.get(mother, (0.0, frozenset()))
            adults[mother] = count + cohort.count, last | cohort.last

    @functools.cache  # noqa: B019
    def _spawning_date(self, line, population, brood):
        return self._dates(line, population, brood)[0].date

    def _produce(self, stage, line, brood, population):
        scope, dates = self._dates(line, population, 0 if line.once else brood)
        scope.brood_year, given = self.first_year + brood, line.given(scope)
        # The fish of a start belong to the brood that their age gives, and no other source has a brood before the first.
        if days.year(scope.date) - given("age") != scope.brood_year if line.once else brood < 0:
            return
        about = Fish(brood, population, scope.date, frozenset())
        if line.process == "release":
            groups, traits = [({}, given("count"), frozenset())], {}
            if "age" in line.arguments:
                traits["brood_year"] = days.year(_median(dates)) - given("age")
        else:
            groups, traits = self._spawners(stage, line, brood, scope), {}
            traits["brood_year"] = self._brood_year(line, population) + brood
            spawners = sum(count for _, count, _ in groups)
            scope.crowd = lambda *_: (spawners, spawners)
            self._book((stage, line.name, "spawners"), about, scope.date, spawners)
        last = frozenset().union(*(last for _, _, last in groups))
        weighed = sum(count * line.given(scope.but(mother=mother))("weight") for mother, count, _ in groups)
        own_traits = {name: node for name, node in line.arguments.items() if node.is_trait}
        for (mother, count, _), (date, share) in itertools.product(groups, dates):
            dated = scope.but(mother=mother, date=date)
            if line.process == "spawning":
                count *= given("female_share") * line.given(dated)("fecundity")
            elif line.process != "release":
                each = given("productivity") * math.exp(given("error")) * line.given(dated)("weight")
                count *= each * processes.share_left(line.process.removesuffix("_recruits"), given, weighed)
            for own, part in dated.outcomes(line.trait_draws):
                values = traits | {name: own.value(node) for name, node in own_traits.items()}
                if count * share * part:
                    yield Cohort(Fish(brood, population, date, frozenset(values.items())), count * share * part, last)

    def _spawners(self, stage, line, brood, scope):
        if self.years and brood >= self.seeded:
            return [
                (dict(mother), *rest) for mother, rest in self.adults[stage, line.name, scope.population, brood].items()
            ]
        given = line.given(scope)
        seeded = given("females") / given("female_share") if line.process == "spawning" else given("spawners")
        return [({}, seeded, frozenset())]


def _plain_values(node):
    return (part for part in parts(node) if part.kind in ("date", "path"))


def _median(dates):
    so_far = itertools.accumulate(share for _, share in sorted(dates))
    return next(date for (date, _), share in zip(sorted(dates), so_far, strict=True) if share >= 0.5)
