"""Which figures each kind of result gets in its report."""

from lotka._gallery import comparisons, fits, runs, studies  # noqa: F401  (each registers its kinds)
from lotka._gallery.picture import Picture, pictures
from lotka._gallery.stages import life_cycles

__all__ = ["Picture", "life_cycles", "pictures"]
