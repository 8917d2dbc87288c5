"""The pulses of a process, as the kernels read them."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.caching import per_community
from ecology.clocks import CLOCKS
from ecology.community import Community
from ecology.finite.start import in_counts
from ecology.formulas.program import Assembler
from ecology.formulas.tree import Formula, Reads, Symbol, number, substitute, symbol

# A pulse has some parts, the `code` of their amounts, and two spans of `listed`: the columns that it `read`s,
# and those that it `hit`s. Its `scale` turns an amount into individuals. Constant amounts stay `ready`.
# Those of one that is `timed` read each individual's clocks.
_PULSE = record(
    floats="scale",
    integers="start stop code code_end read hit hit_end tally projects routes varies timed ready",
)
# The parts of one origin go up to `end`. A part's `value` is what its draw needs, and `drawn` is the outcome.
_PART = record(floats="value", integers="action origin target register end drawn")


class PulseTables(NamedTuple):
    pulses: Array
    parts: Array
    code: Array
    listed: Ints
    registers: Floats  # `now`, the counts, an individual's clocks, and then the formulas' own


@per_community(8)
def pulse_tables(community: Community, size: float) -> PulseTables:
    inputs, columns = len(community.typical), len(community.columns)

    def register(one: Symbol) -> int:
        if one.kind == "clock":
            return inputs + columns + CLOCKS.index(one.name)
        return one.key + inputs * (one.kind == "count")

    program = Assembler(inputs + columns + len(CLOCKS), register)
    pulses, parts, listed = [], list[tuple[float, ...]](), list[int]()

    def from_counts(one: Symbol) -> Formula | None:
        if one.kind != "density":
            return None
        counts = (symbol("count", "", Reads.DENSITIES, column) for column in one.key)
        return reduce(Formula.__add__, counts) / number(size)

    for pulse in (one.pulse for one in in_counts(community, size, [])):
        amounts, start = [substitute(part.amount, from_counts) for part in pulse.parts], len(parts)
        code, lists = program.span(amounts), len(listed) + np.cumsum([0, len(pulse.read), len(pulse.columns)])
        for _, span in pulse.by_origin():
            for part, amount in zip(pulse.parts[span], amounts[span], strict=True):
                parts.append((0.0, *part[:3], program.register(amount), start + span.stop, 0))
        listed += [*pulse.read, *pulse.columns]
        tally = -1 if pulse.tally is None else columns + pulse.tally
        kinds = pulse.projects, pulse.projects or bool(pulse.routes), not pulse.is_constant
        pulses.append(
            (
                1 if pulse.is_count else size,
                start,
                len(parts),
                *code,
                *lists,
                tally,
                *kinds,
                pulse.reads_clocks,
                False,
            )
        )
    return PulseTables(
        np.array(pulses, _PULSE),
        np.array(parts, _PART),
        program.code(),
        np.array(listed, np.int64),
        program.values(),
    )
