"""Traits' distributions, as labelled arrays."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.histograms import TRAIT_COLUMNS, every_trait, from_counts, span
from abm.job import Batch
from ecology.basics import checks
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.files.resolve import drawn
from ecology.finite.start import in_individuals
from ecology.formulas.tree import Reads, symbols
from ecology.rates.course import PathKey
from ecology.rates.quadrature import HISTOGRAM_BINS
from ecology.terms import terms

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from comparison.figures.environment import Backdrop

FINE_BINS = 200  # in a figure


def kernel_traits(community: Community) -> list[str]:
    """The continuous traits that some rate reads together with a partner's trait: those that may branch."""
    found = set()
    for term in terms(community):
        species = {Reads.ACTOR: term.event.actor, Reads.PARTNER: term.event.partner}
        found |= {(species[one.reads], one.name) for one in symbols(term.rate.pair) if one.kind == "trait"}
    return [name for name, trait in community.continuous_traits.items() if trait in found]


def draw_trait(
    ax: "Axes",
    community: Community,
    name: str,
    times: Floats,
    values: Floats,
    size: float,
    note: str,
    world: "Backdrop | None",
) -> None:
    """From `values` by (run, time, [mean, sd, the count in each bin...]), at a size.

    Unless the trait decides who meets whom, only the shape is drawn, since the total may soar.
    """
    from comparison.figures.environment import draw_backdrop
    from comparison.figures.style import annotate
    from comparison.figures.traits import draw_distribution, draw_mean

    low, high = ends = span(community, *every_trait(community)[name])
    means, sds, counts = values[..., 0], values[..., 1], np.nan_to_num(values[..., 2:])
    is_beyond = (means + 2 * sds > high) | ((means - 2 * sds < low) & (low < 0))
    # A class may take a trait far from the file's values, and so beyond its bins. The moments are exact.
    if name not in community.continuous_traits and is_beyond.any():
        with np.errstate(all="ignore"):
            shares = counts.sum(2) / counts.sum((0, 2))
        mean = np.where(np.isnan(shares[0]), np.nan, np.nansum(shares * means, 0))
        draw_mean(ax, name, times, mean, np.sqrt(np.nansum(shares * (sds**2 + (means - mean) ** 2), 0)))
    else:
        what = "individuals" if size == 1 else "density"
        per_unit = f"{what} per unit of the trait" * (name in kernel_traits(community))
        draw_distribution(ax, name, times, ends, counts.mean(0) / size, per_unit)
    annotate(ax, note)
    draw_backdrop(ax, world)


def draw_at_one_time(
    ax: "Axes",
    community: Community,
    name: str,
    t: float,
    values: Floats,
    size: float,
    path: PathKey,
    note: str,
) -> None:
    """The runs that are still going, from `values` by (run, [mean, sd, bins...]), under the limit."""
    from comparison.figures.style import annotate
    from comparison.figures.traits import draw_snapshot
    from ode_reference import limit

    own, expected, names = drawn(community, *path), np.full(1, np.nan), list(community.continuous_traits)
    if name in names:
        start = in_individuals(own, size, quietly=True)
        solved = limit.solve(own, size, np.array([t]), start, strict=False, path=path)
        expected = solved.traits[0, names.index(name), 2:]
    counts = np.nansum(values[:, 2:], 0) / max((~np.isnan(values[:, 2])).sum(), 1)
    ends = span(community, *every_trait(community)[name])
    draw_snapshot(ax, name, ends, counts / size, expected, "individuals" if size == 1 else "density")
    annotate(ax, f"t = {t:.12g}, {note}")


def trait_edges(community: Community, names: Sequence[str] | None = None) -> Floats:
    """The edges of each trait's bins, a row per trait. By default, the traits are the continuous ones."""
    known = every_trait(community)
    spans = [span(community, *known[name]) for name in names or community.continuous_traits]
    return np.array([np.linspace(*ends, HISTOGRAM_BINS + 1) for ends in spans]).reshape(
        -1, HISTOGRAM_BINS + 1
    )


def trait_to_plot(names: Sequence[str], trait: Any, units: Any) -> int:
    """The number of the trait that a plot was asked for."""
    if units is not None:
        raise ModelError("trait, units: a trait's distribution is drawn as a density. Leave out units")
    return names.index(checks.choice(trait, "trait", names))


def recorded_traits(
    community: Community, batch: Batch, first: int, times: Floats
) -> tuple[list[str], Floats]:
    """The continuous traits and then the changed ones, of replicates that are numbered from `first`."""
    names, changed = list(community.continuous_traits), batch.changed_traits
    if changed is None:
        return names, batch.traits
    changed = changed[changed["replicate"].between(first, first + len(batch.status) - 1)]
    values = [batch.traits]
    tables = dict(list(changed.groupby("trait")))
    for name, (species, trait) in every_trait(community).items():
        if (rows := tables.get(name)) is not None:
            whole = from_counts(community, species, trait, batch.counts)
            whole[rows["replicate"] - first, np.searchsorted(times, rows["time"])] = rows[TRAIT_COLUMNS]
            names.append(name)
            values.append(whole[:, :, None])
    return names, np.concatenate(values, 2)


def trait_dataset(
    community: Community, values: Floats, names: Sequence[str] | None = None, **axes: Any
) -> "xr.Dataset":
    """`values` is (*axes, trait, [mean, sd, bins...])."""
    import xarray as xr

    dims = (*axes, "trait")
    variables: dict[str, Any] = {
        "mean": (dims, values[..., 0]),
        "sd": (dims, values[..., 1]),
        "histogram": ((*dims, "bin"), values[..., 2:]),
        "edges": (("trait", "edge"), trait_edges(community, names)),
    }
    return xr.Dataset(variables, axes | {"trait": list(names or community.continuous_traits)})
