"""Later females dig up the redds of earlier ones."""

import attrs
import numpy as np

from anadrome import Array, Fish, Mortality, Step, parameter
from anadrome_plugins._citations import MOGENSEN

__all__ = ["ReddSuperimposition"]

_MOST_LENGTH_CLASSES = 128


@attrs.frozen(kw_only=True)
class ReddSuperimposition(Mortality):
    """Each female picks a site at random, and each later one there destroys a share of the eggs that are left.

    The thesis prints the logistic with the wrong sign and no steepness; 25 gives its Table 8.
    """

    equation = "share lost = 1 / (1 + exp(-steepness * (later length / earlier length - midpoint)))"
    citation = MOGENSEN
    reads = ("mother", "mothers", "mother_length", "spawn_date")
    tallies = ("redds_hit",)
    once = True

    sites: float = parameter("", "the number of places for a redd", min=1, max=1e15, shared=True)
    steepness: float = parameter("", "how sharply loss rises with the ratio", default=25.0, min=0, shared=True)
    midpoint: float = parameter("", "the ratio at which half are lost", default=1.07, above=0, shared=True)

    def _hazard_of_digging(self, later: Array, earlier: Array) -> Array:
        return np.asarray(np.logaddexp(0, self.steepness * (later / earlier - self.midpoint)))

    def hazard(self, fish: Fish, step: Step) -> Array:
        if not len(fish):
            return fish.count
        mothers, row, mother_of_row = np.unique(fish["mother"], return_index=True, return_inverse=True)
        females, length, date = fish["mothers"][row], fish["mother_length"][row], fish["spawn_date"][row]
        if step.expected or (females != 1).any():
            hazard, hit = self._on_average(females, length, date)
        else:
            hazard, hit = self._site_by_site(length, date, step.rng)
        step.tally("redds_hit", float((hit * females).sum()))
        step.record("redds", mother=mothers, redd_hit=hit, share_spared=np.exp(-hazard))
        return np.asarray(hazard[mother_of_row])

    def _site_by_site(self, length: Array, date: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        site = rng.integers(0, round(self.sites), len(length))
        order = np.lexsort((rng.random(len(length)), date, site))
        site, length = site[order], length[order]
        hazard, hit = np.zeros(len(length)), np.zeros(len(length))
        earlier, lag = np.arange(len(length) - 1), 1
        # Each pass pairs every female with the next but `lag` at her site, until her eggs are surely gone.
        while len(earlier := earlier[site[earlier] == site[earlier + lag]]):
            hazard[order[earlier]] += self._hazard_of_digging(length[earlier + lag], length[earlier])
            hit[order[earlier]] = 1
            lag += 1
            earlier = earlier[(earlier + lag < len(length)) & (hazard[order[earlier]] < 50)]
        return hazard, hit

    def _on_average(self, females: Array, length: Array, date: Array) -> tuple[Array, Array]:
        """The mean over the sites, dates and lengths of the N - 1 other females, who are independent."""
        total = females.sum()
        _, day = np.unique(date, return_inverse=True)
        span = np.ptp(length) or 1.0
        _, size = np.unique(np.rint((length - length.min()) / span * _MOST_LENGTH_CLASSES), return_inverse=True)
        diggers = np.bincount(size, females * length) / np.bincount(size, females)
        share = np.zeros((day.max() + 1, len(diggers)))
        np.add.at(share, (day, size), females / total)
        # Of those that spawn on the same day, half come later.
        later = (np.cumsum(share[::-1], axis=0)[::-1] - share / 2)[day] / round(self.sites)
        lost = -np.expm1(-self._hazard_of_digging(diggers, length[:, None]))
        others = max(total - 1, 0)
        return -others * np.log1p(-(later * lost).sum(axis=1)), -np.expm1(others * np.log1p(-later.sum(axis=1)))
