"""Record the distribution of a trait that differs among the members of a population."""

import math

import numpy as np

from abm.compiled.bounds import evaluate
from abm.compiled.jit import helper, int64
from abm.compiled.population import BATCH, NO_FORMULA, PAGE, Population
from abm.compiled.run import Run
from abm.compiled.store import address


@helper
def describe(population: Population, run: Run, feature: int) -> None:
    """Its mean, standard deviation and histogram over the born. Outliers go in the end bins."""
    clock, watch, pick = run.clock[0], population.watches[feature], population.picks[BATCH, 0]
    out, species = (
        population.traits[clock.replicate, clock.sample, feature],
        population.species[watch.species],
    )
    bins, store, width = len(out) - 2, population.store, population.state[0].width
    counts = out.view(np.int64)  # whole numbers add more quickly, when neighbours fall in one bin
    for at in range(bins):
        counts[2 + at] = 0
    population.now[0] = t = run.times[clock.sample]
    scale = bins / (watch.high - watch.low) if watch.high > watch.low else 0.0
    low, top, formulas, is_age = watch.low, bins - 1.0, watch.formulas, watch.is_age
    origin, known, summed, squared = np.nan, 0, 0.0, 0.0  # sums about one value, so that they do not cancel
    for group in range(
        population.first_group[species.born], population.first_group[species.born + species.types]
    ):
        record, pick.group = population.groups[group], group
        for first in range(0, record.count, PAGE):
            start = int64(address(population, group, first)) + watch.place
            for slot in range(min(PAGE, record.count - first)):
                if formulas == NO_FORMULA:
                    value = store[np.uint64(start + slot * width)]
                    value = t - value if is_age else value
                else:
                    formula, pick.slot = (
                        population.watched[watch.formulas + record.column - species.born],
                        first + slot,
                    )
                    value = evaluate(population, formula, pick, pick, np.nan)
                    if not abs(value) < math.inf:
                        continue
                origin, known = origin if known else value, known + 1
                summed, squared = summed + (value - origin), squared + (value - origin) ** 2
                counts[np.uint64(2 + int(min(max((value - low) * scale, 0.0), top)))] += 1
    for at in range(bins):
        out[2 + at] = counts[2 + at]
    out[0] = origin + summed / known
    out[1] = math.sqrt(abs(squared / known - (summed / known) ** 2))
