"""The picture of a life cycle, which any result of a model with stages gets."""

from collections.abc import Iterator

from comparison.figures.demography import draw_by_age, draw_elasticities, draw_stages
from comparison.figures.style import text
from ecology.community import Community
from lotka._gallery.picture import Picture, panel
from ode_reference.theory.demography import demography, staged

_MOST_SPECIES = 4


def life_cycles(community: Community) -> Iterator[Picture]:
    for number, (name, one) in enumerate(demography(community, staged(community)[:_MOST_SPECIES]).items(), 1):
        if "age" in one.stable.index.names:
            ages = one.stable.index.get_level_values("age")
            shown = ages <= ages.to_numpy()[one.stable.to_numpy() > 1e-4 * one.stable.max()].max()
            panels = [
                panel(
                    "",
                    draw_by_age,
                    one.stable[shown] / (2 * ages.min()),
                    "stable share per unit of age",
                    title=text(name),
                ),
                panel("", draw_by_age, one.reproductive_value[shown], "reproductive value"),
            ]
            yield Picture(f"demography-{number}", f"The stable ages of {name}: {one}", panels)
        elif one.stable.notna().all():
            panels = [
                panel("", draw_stages, one.stable, "share of the stable population", title=text(name)),
                panel("", draw_stages, one.reproductive_value, "reproductive value"),
            ]
            if one.elasticities is not None and one.elasticities.notna().all(axis=None):
                panels.append(panel("", draw_elasticities, one.elasticities))
            yield Picture(f"demography-{number}", f"The stages of {name}: {one}", panels)
