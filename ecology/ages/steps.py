"""Choose the step of the cohorts, and take a rough look ahead with a long one."""

import math
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecology.ages.cohorts import Cohorts, follow, oldest_newcomer
from ecology.ages.features import Features
from ecology.ages.field import AgedField
from ecology.ages.founders import initial_ages, oldest
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.community import Community
from ecology.formulas.tree import Reads
from ecology.rates.course import Stretch, course
from ecology.rates.quadrature import order_within
from ecology.rates.vector_field import VectorField

_FEWEST_STEPS, _MOST_DIVIDED = 40, 60  # over the span; and of each kind of length that a step tries to divide
_PER_STEP = 1500  # densities, whose arithmetic costs as much as taking a step at all
_ROUGH_WORK, _LOOKS = 1500, 101


class Steps:
    """What a step costs, in units of about a fifth of a millisecond, and which steps suit the model."""

    def __init__(self, aged: AgedField, t_end: float) -> None:
        community, field = aged.community, aged.field
        self.aged, self.t_end, self.span = aged, t_end, t_end - community.t_start
        pulses = [one.pulse for one in community.interventions]
        self.features = Features.along("clock", aged.fluxes, field.state(field.start()), pulses)
        self.shortest = float(aged.lengths.min(initial=np.inf, where=aged.lengths > 0))
        ends = aged.lengths.copy()
        for index, born in enumerate(field.born):
            if np.isinf(ends[born][aged.has_clock[born]]).any():  # a long tail counts too
                usual = oldest(community, index)
                is_cut_short = usual >= community.t_end - community.t_start
                ends[born] = np.minimum(ends[born], math.inf if is_cut_short else 3 * usual)
        founders = oldest_newcomer(aged)
        self.reach = max(min(ends.max(initial=0, where=aged.has_clock), self.span + founders), founders)

    def work(self, step: Fraction | float) -> float:
        fluxes, rows = self.aged.fluxes, self.reach / float(step) + 2
        values = rows * (self.aged.field.width + sum(len(flux.actors.nodes) for flux in fluxes))
        for flux in fluxes:
            if flux.partners and flux.rate.pair.reads & Reads.CLOCK:
                values += rows**2 * len(flux.actors.nodes) * len(flux.partners.nodes)
        return self.span / float(step) * (1 + len(fluxes) / 2 + values / _PER_STEP)

    def first(self, times: Floats, work: float) -> Fraction:
        """A long step that divides as many of the model's lengths as so much work allows."""
        longest, common = min(self.span / _FEWEST_STEPS, self.shortest), Fraction(0)
        step = _decimal(longest)
        for length in self._lengths(times):
            if length > 1e-9 * longest:
                own = _decimal(length)
                finer = Fraction(
                    math.gcd(common.numerator * own.denominator, own.numerator * common.denominator),
                    common.denominator * own.denominator,
                )
                if self.work(shorter := finer / math.ceil(finer / _decimal(longest))) <= work:
                    common, step = finer, shorter
        return step

    def _lengths(self, times: Floats) -> list[float]:
        """Those that matter most come first."""
        aged, t_start = self.aged, self.aged.community.t_start
        spreads = [one for one in initial_ages(aged.community, aged.field.size) if len(one.ages) == 2]
        found = [*np.unique(aged.lengths[aged.lengths < self.span + self.reach])]
        found += self.features.jumps(self.reach + self.span, _MOST_DIVIDED)
        with suppress(ModelError):
            parts = islice(course(aged.field, aged.community.interventions, self.t_end), _MOST_DIVIDED)
            found += [one.start - t_start for one in parts if isinstance(one, Stretch)]
        return [*found, *np.unique([one.ages for one in spreads]), *(times[:_MOST_DIVIDED] - t_start)]


def _decimal(length: float) -> Fraction:
    """The simple fraction that a length stands for."""
    exact = Fraction(float(length))
    return (
        simple
        if abs((simple := exact.limit_denominator(10**5)) - exact) <= exact / 10**9
        else Fraction(f"{length:.11g}")
    )


class Outlook(NamedTuple):
    """A rough solution, by column. Where a type needs both clocks, it has only one."""

    given: Floats  # at the start
    peak: Floats
    end: Floats
    turnover: Floats  # births, losses and the ends of delays, in all
    lived: Floats  # the density, summed over time

    def generations(self, community: Community) -> float:
        """Per unit of time, in the fastest species."""
        turnover, lived = map(community.species_totals, (self.turnover, self.lived))
        return float((turnover / 2 / np.maximum(lived, 1e-300)).max())


@per_community(4)
def outlook(community: Community, size: float, t_end: float) -> Outlook:
    aged = AgedField(VectorField(community, size, order_within(community, 40, most=9)))
    steps = Steps(aged, t_end)
    step = _decimal(steps.span / 500 or 1.0)
    while steps.work(step) > _ROUGH_WORK and step < steps.span + steps.reach:
        step *= 2
    cohorts = Cohorts(aged, step, strict=False)
    given = peak = end = aged.field.totals(cohorts.start)
    with suppress(ModelError):  # a catastrophe's invalid rate is for the runs to report
        for one in follow(
            cohorts, aged.community.interventions, np.linspace(community.t_start, t_end, _LOOKS)
        ):
            peak = np.fmax(peak, end := aged.field.totals(one.x.sum(0)))
    return Outlook(
        given,
        peak,
        end,
        *(
            np.nan_to_num(aged.field.totals(one))
            for one in (cohorts.turnover + cohorts.lived / aged.lengths.clip(min=float(step)), cohorts.lived)
        ),
    )


def first_densities(community: Community, size: float) -> Floats:
    """By column, with the first unborn."""
    aged = AgedField(VectorField(community, size, order_within(community, 1000, most=32)))
    return aged.field.totals(Cohorts(aged, _decimal(oldest_newcomer(aged) / 2000 or 1.0), strict=False).start)
