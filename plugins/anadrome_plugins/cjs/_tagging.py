"""Tagging and detection in a scenario, and the capture histories that they give.

The trait `tag` names a group of fish with one release and one history so far. A detection moves fish to a
new group, so those whose history ends in a group are its size less the sizes of its offshoots, dead or alive.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from anadrome import Array, Columns, Fish, InputError, Observation, Step, Trait, Values, as_dates, parameter
from anadrome_plugins._citations import ZABEL
from anadrome_plugins.cjs._captures import pooled

_TAG = {"tag": Trait("", "the fish's group of tagged fish, or 0", discrete=True, default=0.0)}
_MOST_SINGLE_ROWS = 2_000_000
_OWN_COLUMNS = ("ch", "removed", "freq", "group_id", "parent", "stage")


def _shown(values: Array, trait: Trait) -> Array:
    if trait.labels:
        return np.take(trait.labels, values.astype(int))
    return as_dates(values) if trait.unit == "date" else values


@attrs.frozen(kw_only=True)
class CjsRelease(Observation):
    """Tags a random sample of the untagged leavers, and writes their histories to histories.csv.

    Each stage with a release or a detection is one occasion.
    """

    citation = ZABEL
    reads_if_present = ("tag",)
    writes: ClassVar[Mapping[str, Trait]] = _TAG

    count: float = parameter("", "the number of tags", min=0, shared=True)
    eligible: Values = parameter("", "which fish can be tagged, as in length >= 55 mm", default=1.0, min=0, max=1)
    precision: float = parameter("mm", "to which lengths are recorded; 0 is exactly", default=0.0, min=0, shared=True)
    traits: Mapping[str, Trait] = parameter("traits", "by default length, mass and the scenario's own", default=None)

    def observe(self, fish: Fish, step: Step) -> Fish:
        traits = self.traits
        if taken := set(traits) & set(_OWN_COLUMNS):
            raise InputError(f"histories have their own column '{min(taken)}'", "rename the trait, or list `traits`")
        fish = fish if "tag" in fish else fish.set(tag=0.0)
        available = step.draw(fish.count * (fish["tag"] == 0), self.eligible)
        if available.sum() < self.count - 0.5:
            step.warn("there were fewer fish than tags, so all were tagged")
        tagged = step.choose(available, float(step.whole(self.count)))
        rows = tagged > 0
        groups = np.zeros(len(fish))
        measured = {name: fish[name][rows] for name in ("date", *traits)}
        if self.precision and "length" in measured:
            measured["length"] = np.round(np.rint(measured["length"] / self.precision) * self.precision, 9)
        # Fish whose records would read alike need no rows of their own.
        examples, position = pooled(*measured.values())
        ids = step.serial_numbers(len(examples))
        groups[rows] = ids[position]
        shown = {name: _shown(measured[name][examples], trait) for name, trait in traits.items()}
        about = {"stage": step.stage, "freq": np.bincount(position, tagged[rows])}
        step.record("_releases", group_id=ids, **about, tag_date=as_dates(measured["date"][examples]), **shown)
        return fish.split(tagged, tag=groups)

    @classmethod
    def summarise(cls, tables: Mapping[str, Columns], lines: Sequence[tuple[str, type]]) -> Mapping[str, Columns]:
        if not len(tables.get("_releases", {}).get("freq", ())):
            return {}
        tagging = (stage for stage, process in lines if issubclass(process, CjsRelease | CjsDetection))
        return {"histories": _histories(tables["_releases"], tables.get("_detections"), list(dict.fromkeys(tagging)))}


@attrs.frozen(kw_only=True)
class CjsDetection(Observation):
    """Detects tagged leavers. A removed fish lives on, as a barged one does, but is never detected again."""

    citation = ZABEL
    reads = ("tag",)
    writes: ClassVar[Mapping[str, Trait]] = _TAG

    probability: Values = parameter("", "of detecting a tagged fish", min=0, max=1)
    removed: Values = parameter("", "the share of those detected that leave the study", default=0.0, min=0, max=1)

    def observe(self, fish: Fish, step: Step) -> Fish:
        detected = step.draw(fish.count * (fish["tag"] > 0), self.probability)
        removed = step.draw(detected, self.removed)
        self._offshoots(fish, removed, step, removed=True)
        seen = self._offshoots(fish, detected - removed, step, removed=False)
        rows = np.arange(len(fish))
        counts = np.concatenate([fish.count - detected, detected - removed, removed])
        tags = np.concatenate([fish["tag"], seen, np.zeros(len(fish))])
        filled = counts > 0
        return fish.take(np.tile(rows, 3)[filled]).with_count(counts[filled]).set(tag=tags[filled])

    @staticmethod
    def _offshoots(fish: Fish, moved: Array, step: Step, removed: bool) -> Array:
        """Each row's new group, for the fish that move."""
        rows = moved > 0
        parents, position = np.unique(fish["tag"][rows], return_inverse=True)
        groups, sizes = step.serial_numbers(len(parents)), np.bincount(position, moved[rows], len(parents))
        step.record("_detections", group_id=groups, parent=parents, stage=step.stage, freq=sizes, removed=removed)
        tags = np.zeros(len(fish))
        tags[rows] = groups[position]
        return tags


def _histories(releases: Columns, detections: Columns | None, occasions: list[str]) -> dict[str, Any]:
    groups = [releases, detections] if detections else [releases]
    ids, sizes, stages = (np.concatenate([part[key] for part in groups]) for key in ("group_id", "freq", "stage"))
    released, order = len(releases["freq"]), np.argsort(ids)
    # A release is its own parent.
    parent, removed = np.arange(len(ids)), np.zeros(len(ids), int)
    if detections:
        parent[released:] = order[np.searchsorted(ids, detections["parent"], sorter=order)]
        removed[released:] = detections["removed"]
    ending = sizes - np.bincount(parent[released:], sizes[released:], len(ids))
    seen = stages[:, None] == np.array(occasions)
    origin = np.arange(len(ids))
    while (origin >= released).any():
        origin = parent[origin]
        seen |= seen[origin]
    rows = (ending > 1e-12 * sizes).nonzero()[0]
    rows = rows[np.argsort(origin[rows], kind="stable")]
    single = bool((ending == np.rint(ending)).all()) and ending.sum() <= _MOST_SINGLE_ROWS
    rows = np.repeat(rows, ending[rows].astype(int)) if single else rows
    digits = (seen[rows] + np.uint8(ord("0"))).view(f"S{len(occasions)}").ravel().astype(str)
    traits = {name: column[origin[rows]] for name, column in releases.items() if name not in _OWN_COLUMNS}
    return {"ch": digits, "removed": removed[rows], **({} if single else {"freq": ending[rows]}), **traits}
