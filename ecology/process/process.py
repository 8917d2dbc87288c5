"""A model is compiled once into a process, and each replicate is a state of it."""

from typing import NamedTuple

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.community import Community
from ecology.files.resolve import at_size, blaming, read_again
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Formula, Reads, Symbol, parts, symbols
from ecology.terms import terms
from ecology.variables import Drawn
from ecology.world.path import varying_numbers, varying_start

_TRIALS, _LIKELY = 4000, 0.001  # draws that are tried on loading, and the share of them that may fail


class State(NamedTuple):
    """All that some replicates' futures depend on, but for their random numbers. Each has a row."""

    counts: Ints  # by column
    now: Floats  # the time and the environment, also as each projection remembers them, and the parameters

    def take(self, rows: Ints) -> "State":
        """Copies of some of the replicates."""
        return State(self.counts.take(rows, 0), self.now.take(rows, 0))


class Process:
    """The engines build their tables from its `community`, which reads uncertain parameters at run time.

    That serves for rates, starts, amounts and most draws of the environment. If the parameters set anything
    else, such as a time or a chance of mutation, it `needs_rereading`: the model is read again for each draw.
    """

    def __init__(self, given: Community, size: float) -> None:
        self.given, self.size = at_size(given, size), size
        self.community = community = self.given
        if given.uncertainty:
            self.community = community = read_again(given, self.given.reading._replace(at_run_time=True))
        # Each column that has an uncertain start, with its place in `now`.
        self.starts, slots = dict[int, int](), community.constant_inputs
        for index, (name, table) in enumerate(community.document["species"].items() if slots else ()):
            key = "count" if "count" in table else "initial"
            cells, born = table.get(key), community.born(index)
            for column, cell in zip(
                born, cells if isinstance(cells, list) else [cells] * len(born), strict=True
            ):
                if (site := (f"species.{name}.{key}", cell)) in slots:
                    self.starts[column] = slots[site]
        drawn = [one for one in community.environment if isinstance(one, Drawn)]
        served = set(self.starts.values())
        served |= {slot for one in drawn for _, slot in varying_numbers(community, one)}
        served |= {slot for one in community.environment for slot in varying_start(community, one)}
        unborn_follow_rates = any(one.gestates and one.initial_unborn is None for one in community.species)
        ages_follow_rates = any(None in one.initial_ages for one in community.species)
        self.needs_rereading = bool(community.inputs) and (
            unborn_follow_rates or ages_follow_rates or served != set(slots.values())
        )

    def state(self, start: Ints, draws: Floats, first: int | None = None) -> State:
        """At `t_start`, with a row for each draw. `first` is the number of the first, for errors."""
        community = self.community
        counts, now = np.tile(start, (len(draws), 1)), self._now(draws)
        self._check(now, draws, first)
        for column, slot in self.starts.items():
            is_count = community.species[community.columns[column].species].start_is_count
            counts[:, column] = self._rounded(now[:, slot], is_count, community.populations[column])
        return State(counts, now)

    def has_positive_inputs(self, draws: Floats) -> bool:
        """Whether every input is above 0, and passes its check."""
        try:
            self._check(now := self._now(draws), draws, None)
        except ModelError:
            return False
        return bool((now[:, -len(self.community.inputs) :] > 0).all())

    def check_distributions(self) -> None:
        """Refuse a table with an invalid row, and distributions that are likely to give an invalid draw."""
        uncertainty = self.given.uncertainty
        assert uncertainty
        count = max(_TRIALS * bool(uncertainty.distributions), uncertainty.rows)
        shares = np.random.default_rng(0).random((count, len(uncertainty.sources)))
        if uncertainty.table:
            shares[:, -1] = (np.arange(count) % uncertainty.rows + 0.5) / uncertainty.rows
        draws, allowed = uncertainty.at(shares), int(_LIKELY * count * bool(uncertainty.distributions))
        self._check(now := self._now(draws), draws, None, allowed)
        # A rate that reads the densities too is tried at the start.
        species = self.given.species
        densities = np.concatenate([one.start / (self.size if one.start_is_count else 1) for one in species])

        def lookup(symbol: Symbol) -> Floats:
            return now[:, symbol.key] if symbol.kind == "time" else densities[symbol.key].sum()

        for check in filter(_can_be_tried, parts(*(term.rate.whole for term in terms(self.community)))):
            negative = np.flatnonzero(on_arrays(check.args[0], lookup) < 0)
            if allowed < len(negative) < count:
                with blaming(self.given, draws[negative[0]]):
                    raise ModelError(
                        f"{check.label}: this is negative in {len(negative) / count:.2%} of the draws"
                    )

    def _now(self, draws: Floats) -> Floats:
        community = self.community
        now = np.tile(community.typical, (len(draws), 1))
        for at, one in enumerate(community.inputs, -len(community.inputs)):
            now[:, at] = on_arrays(one.formula, lambda parameter: draws[:, parameter.key])
        return now

    def _check(self, now: Floats, draws: Floats, first: int | None, allowed: int = 0) -> None:
        """Each check allows one range of values, so it is enough to try the ends."""
        inputs = self.community.inputs
        for one, values in zip(inputs, now.T[now.shape[1] - len(inputs) :], strict=True):
            rows = (
                values.argsort()[[allowed, -1 - allowed]] if allowed else [values.argmin(), values.argmax()]
            )
            for row in set(rows) if one.check else ():
                with blaming(self.given, draws[row], None if first is None else first + row):
                    assert one.check
                    one.check(float(values[row]), f"{one.place} = {one.text[:80]!r}")

    def _rounded(self, amounts: Floats, is_count: bool, place: str) -> Floats:
        """To whole individuals, as `nearest_count` does."""
        counts = np.floor(amounts * (1 if is_count else self.size) * (1 + 1e-15) + 0.5)
        if counts.max() > limits.COUNT:
            raise ModelError(f"{place}: one draw gives {counts.max():.3g} individuals, over {limits.COUNT:g}")
        return counts


process_of = per_community(16)(Process)


def _can_be_tried(part: Formula) -> bool:
    """Whether a part is a check on a rate that reads uncertain parameters, and no individual."""
    return part.op == Op.CHECKED and not part.reads & Reads.SIDES and any(one.span for one in symbols(part))
