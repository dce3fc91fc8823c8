"""From a sample's numbers for each sieve to the mass in each size class."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from connectors.errors import InputError
from twin.lab.headings import Counting, Heading, counting_in
from twin.lab.quantities import PER_G, PER_G_L, PERCENT
from twin.lab.result import SUM_TOLERANCE

Analysis = tuple[tuple[float, ...], tuple[float, ...]]  # sieves [µm] and classes [g/L]

_ROUNDING = 0.03  # of the whole
_ADDED_UP: tuple[Counting, ...] = ("passing", "cumulative retained")
_SAY_IT = "write 'retained', 'passing' or 'cumulative retained' in the headings, or in a title"


@dataclass(frozen=True, slots=True, kw_only=True)
class Sieving:
    """One sample's filled classes, finest first, each in its heading's unit."""

    headings: Sequence[Heading]
    values: Sequence[float]
    mlss_g_l: float | None
    volume_l: float | None

    @property
    def in_percent(self) -> bool:
        """Whether the numbers are shares of the whole."""
        return self.headings[0].unit == PERCENT

    def analysis(self, counting: Counting) -> Analysis:
        """What passed the finest sieve, if it is not given, is MLSS less the rest."""
        for heading in self.headings:
            if (heading.unit == PERCENT, heading.unit in PER_G) != (
                self.in_percent,
                self.headings[0].unit in PER_G,
            ):
                raise InputError(
                    f"{heading.name!r} is in another unit than the rest; use g/L or % for all"
                )
        if counting == "retained":
            return self._as_retained()
        return self._as_added_up(counting)

    def fits(self, counting: Counting) -> bool:
        """Whether the numbers can be read in that way."""
        try:
            g_l = self.analysis(counting)[1]
        except InputError:
            return False
        return not self.mlss_g_l or abs(sum(g_l) / self.mlss_g_l - 1) <= SUM_TOLERANCE

    def contradicts_mlss(self, counting: Counting) -> bool:
        """Whether masses that are sound in themselves miss MLSS, so that either may be wrong."""
        try:
            self.analysis(counting)
        except InputError:
            return False
        return not self.fits(counting)

    def _as_retained(self) -> Analysis:
        headings = self.headings
        for heading, next_um in zip(
            headings, [*(h.from_um for h in headings[1:]), math.inf], strict=True
        ):
            # Labs also write ">425" for what lies on that sieve, under the next.
            if heading.from_um == next_um or heading.to_um not in (None, math.inf, next_um):
                raise InputError(
                    f"the classes do not join up after {heading.name!r}; give each size one class, "
                    "write 0 for an empty one, and end with an open one such as '>2000'"
                )
        has_fines = headings[0].from_um == 0
        values = self._g_l(complete=has_fines)
        if self.in_percent and self.mlss_g_l:
            excess = sum(values) / self.mlss_g_l - 1
            if excess > _ROUNDING or (has_fines and excess < -_ROUNDING):
                total = round(100 * (1 + excess), 6)
                raise InputError(f"the sieve classes add up to {total:g} %; make that 100")
        if not has_fines:
            values.insert(0, max(self._mlss_g_l() - sum(values), 0.0))  # an excess is refused later
        return tuple(h.from_um for h in headings if h.from_um), tuple(values)

    def _as_added_up(self, counting: Counting) -> Analysis:
        passing, values = counting == "passing", self._g_l(complete=None)
        below: list[tuple[float, float, bool]] = []  # a sieve, a mass, and whether it lies below
        whole_g_l = self.mlss_g_l
        for heading, g_l in zip(self.headings, values, strict=True):
            is_range = heading.from_um > 0 and heading.to_um not in (None, math.inf)
            size_um = (heading.to_um or heading.from_um) if passing else heading.from_um
            if heading.from_um == 0 and heading.to_um is None and passing:
                continue  # nothing passes the pan
            if size_um in (0, math.inf):  # the last of a running sum, or the rest of the sample
                if whole_g_l is None or g_l >= (1 - SUM_TOLERANCE) * whole_g_l:
                    whole_g_l = g_l if g_l >= max(values) else whole_g_l
                elif not is_range:
                    edge_um = heading.from_um if passing else heading.to_um
                    edge_um = edge_um or min(h.from_um or math.inf for h in self.headings)
                    below.append((edge_um, g_l, not passing))
            else:
                below.append((size_um, g_l, passing))
        total = whole_g_l or self._mlss_g_l()
        curve: dict[float, float] = {}
        for size_um, g_l, lies_below in sorted(below):
            passed = g_l if lies_below else total - g_l
            if abs(curve.setdefault(size_um, passed) - passed) > SUM_TOLERANCE * total:
                raise _not_added_up(counting)
        classes = [high - low for low, high in pairwise([0.0, *curve.values(), total])]
        slack = (_ROUNDING if self.in_percent else SUM_TOLERANCE) * total
        if not curve or min(classes[1:-1], default=0) < -1e-9 or min(classes) < -slack:
            raise _not_added_up(counting)
        return tuple(curve), tuple(round(max(g_l, 0.0), 9) for g_l in classes)

    def _g_l(self, *, complete: bool | None) -> list[float]:
        """`complete`: whether the numbers add up to the whole. None if they are running sums."""
        pairs = list(zip(self.headings, self.values, strict=True))
        if self.in_percent:
            extent = max(self.values) if complete is None else sum(self.values)
            whole = 100.0
            if 0 < extent <= 1 + _ROUNDING:  # a workbook holds 19 % as 0.19
                if complete is False:
                    raise InputError(
                        "these may be shares of 1 or of 100; add the class below the finest sieve"
                    )
                whole = 1.0
            return [self._mlss_g_l() * value / whole for value in self.values]
        if self.headings[0].unit not in PER_G:
            return [value * PER_G_L[heading.unit] for heading, value in pairs]
        grams = [value * PER_G[heading.unit] for heading, value in pairs]
        if self.volume_l:
            return [g / self.volume_l for g in grams]
        if not (complete and sum(grams)):
            raise InputError("these are weights; add a column 'sample volume (mL)'")
        return [self._mlss_g_l() * g / sum(grams) for g in grams]

    def _mlss_g_l(self) -> float:
        if self.mlss_g_l is None:
            raise InputError(
                "these sieve classes need MLSS beside them; add it under the heading MLSS, TSS, DS "
                "or TS"
            )
        return self.mlss_g_l


def settle_counting(samples: Sequence[Sieving], titles: Sequence[str]) -> tuple[Counting, str]:
    """What a sheet's sieves count, and how that is known. InputError if it cannot be."""
    headings = {heading for sample in samples for heading in sample.headings}
    said = {heading.counting for heading in headings} - {None}
    ranges = any(h.from_um and h.to_um not in (None, math.inf) for h in headings)
    # "passing 212" beside "retained 212" is the pan.
    if "passing" in said and sum(h.counting == "passing" for h in headings) == 1 < len(headings):
        said = said - {"passing"} or {"retained"}
    stated = next(iter(said)) if len(said) == 1 else None
    titled = counting_in(" ".join(titles))
    if stated == "retained" and titled in ("cumulative", "cumulative retained"):
        stated = "cumulative retained"
    if not said and not (ranges and "retained" in _fitting_most(samples, _ADDED_UP)):
        stated = titled
    if len(said) > 1:
        raise InputError(f"some sieves are cumulative and others are not; {_SAY_IT}")
    if stated and stated != "cumulative":
        return stated, "as the sheet says"
    several = [sample for sample in samples if len(sample.values) > 1]
    signs = sum(h.to_um == math.inf for h in headings) > 1 or _all_below(headings)
    best = _fitting_most(several, [w for w in _ADDED_UP if _may_mean(headings, w)])
    ways = [w for w in _ADDED_UP if w in best]
    plain = "retained" in best and not stated
    if not stated and (ranges or not ways):
        return "retained", ""
    percent = several[0].in_percent if several else False
    # Masses under bare sieve sizes are the documented layout: what each sieve retains.
    if plain and not (percent or signs):
        return "retained", "as is usual for masses. If they are cumulative, say so in a title"
    if len(ways) == 1 and not plain and (stated or signs or (percent and len(headings) > 2)):
        return ways[0], "as only this fits the numbers"
    raise InputError(f"the sieves' numbers could be cumulative or not; {_SAY_IT}")


def _fitting_most(samples: Sequence[Sieving], added_up: Sequence[Counting]) -> list[Counting]:
    """The readings that fit the most samples, so that one wrong row does not decide."""
    readings: list[Counting] = ["retained", *added_up]
    fits = {way: sum(sample.fits(way) for sample in samples) for way in readings}
    return [way for way in readings if fits[way] == max(fits.values()) > 0]


def _all_below(headings: set[Heading]) -> bool:
    return sum(h.from_um == 0 and h.to_um is not None for h in headings) > 1


def _may_mean(headings: set[Heading], counting: Counting) -> bool:
    """`>425` is never what passes, `<425` never what is retained, and a pan passes nothing."""
    if counting == "passing":
        has_pan = any(h.from_um == 0 and h.to_um is None for h in headings)
        return _all_below(headings) or not (has_pan or any(h.to_um == math.inf for h in headings))
    return not _all_below(headings)


def _not_added_up(counting: Counting) -> InputError:
    return InputError(
        f"the sieves' numbers cannot be {counting}, as they do not run steadily from none to all "
        "of the MLSS; correct them, or the word that calls them so"
    )
