"""Draw the events exactly, by thinning: the rejection-based SSA.

Proposals come at an upper bound on the rates, which holds while each group's count stays within its margins.
A proposal names a place in a group for its actor, and one for its partner. It is accepted if both are
filled, with the chance rate / bound. So an event costs the same however many individuals there are.
If a rate reads `t` or an age, the bound holds for a stretch of time. A proposal is judged at its own time.
"""

import random
from bisect import bisect
from collections.abc import Iterator
from functools import partial
from itertools import accumulate
from math import floor, inf, isnan, log
from typing import Any

from abm.mesa_support.census import Member
from abm.mesa_support.channels import Channel, Channels, TooWideError, slack_of
from abm.mesa_support.inputs import Inputs
from abm.mesa_support.programs import compiled_rate
from abm.mesa_support.stretches import Stretches
from ecology.community import Community
from ecology.events import CERTAIN, Event
from ecology.terms import too_many_births


class Thinning:
    def __init__(self, community: Community, inputs: Inputs, stream: random.Random) -> None:
        self.community, self.inputs, self.census, self.stream = community, inputs, inputs.census, stream
        self._source = Channels(community, inputs)
        self._stretches = Stretches(inputs) if self._source.read_t else None
        self._kills: dict[tuple[int | None, int | None], Event] = {
            (kill.actor, kill.partner): kill for kill in self._source.table if kill.births is not None
        }
        self._channels: list[Channel] = []
        self._cumulative = [0.0]
        self._next = inf  # the next proposal's time, kept so that pauses change nothing
        self._expiry = inf  # of the bounds
        self._halvings, self._has_margins = 0, True
        self._rejections, self._patience = 0, 0  # in a row, and how many are borne before narrowing
        self._wasted = inf  # proposals, since the cohorts were last cut

    def events(self, t: float, horizon: float) -> Iterator[tuple[float, Event, Member, Any]]:
        """Those up to the horizon or the end of a delay, as (time, event, actor, partner).

        Make each before asking for the next.
        """
        census, uniform, now = self.census, self.stream.random, self.inputs.now
        while True:
            if census.schedule.due < horizon:
                horizon = max(census.schedule.due, t)
            if census.stale or self._rejections > self._patience:
                self._revise(t)
            while self._expiry < horizon and self._expiry <= self._next:
                self._bound(self._expiry)
            if (t := self._next) > horizon:
                now[0] = horizon
                return
            now[0] = t
            total = self._cumulative[-1]
            self._next = t - log(1.0 - uniform()) / total
            channel = self._channels[bisect(self._cumulative, uniform() * total)]
            self._rejections += 1  # unless it is accepted

            side = channel.actors
            partner: Any = None
            if (index := floor(uniform() * side.ceiling)) >= len(side.members):
                continue
            actor, least, most = side.members[index], side.least, side.most
            if partners := channel.partners:
                side = partners.sides[bisect(partners.weights, uniform() * partners.weights[-1])]
                if (index := floor(uniform() * side.ceiling)) >= len(side.members):
                    continue
                partner, least, most = side.members[index], least * side.least, most * side.most
            level = uniform() * most  # the lower bound settles most proposals without the formula
            if level >= least and not level < (rate := self.inputs.evaluate(channel.rate, actor, partner)):
                if isnan(rate):  # lenient bounds let it through
                    raise self._source.fault(channel.event, channel.rate, actor, partner)
                continue

            self._wasted, self._rejections = self._wasted + self._rejections - 1, 0
            if channel.event.coupled:  # it is made at a kill, but a formula may ask for it where none comes
                self._chance_of_birth(self._kills[channel.event.partner, channel.event.actor], partner, actor)
            else:
                yield t, channel.event, actor, partner

    def redraw(self) -> None:
        """Forget the next proposal. Waiting times have no memory, so the distribution is the same."""
        self.census.stale = True

    def target(self, move: Event, actor: Member) -> int:
        """Draw the column that a move leads to."""
        assert move.targets is not None
        kind = self.community.columns[actor.column].type
        targets, weights = (rows[kind % len(rows)].tolist() for rows in (move.targets, move.weights))
        return targets[0] if len(targets) == 1 else self.stream.choices(targets, weights)[0]

    def feeds_a_birth(self, kill: Event, prey: Member, predator: Member) -> bool:
        """Draw whether a coupled kill gives its predator an offspring."""
        return self.stream.random() < self._chance_of_birth(kill, prey, predator)

    def _revise(self, t: float) -> None:
        """Replace bounds that no longer hold, or that reject too much."""
        if self.census.stale:
            self._halvings, self._rejections = max(self._halvings - 1, 0), 0
        elif self._has_margins:  # the bounds are loose. With no margins, they show if nothing can happen
            self._halvings += 2
        self._bound(t)
        # About as long as these bounds took to make, so that making them never costs the most.
        self._patience = 200 + 20 * len(self._channels) + self._rejections * (1 if self._has_margins else 2)

    def _bound(self, t: float) -> None:
        """Bound the rates from t on, within margins that are as wide as will do."""
        self.census.stale = True  # and so it stays, if a rate is invalid
        self.inputs.now[0] = self.inputs.until = t
        if self.census.has_cohorts and self._wasted + self._rejections > 2 * len(self.census.members) + 400:
            self.census.regroup(slack_of(self._channels))
            self._wasted = -self._rejections
        while True:
            self._has_margins = self.inputs.set_margins(self._halvings)
            try:
                self._channels = self._source.around(self._has_margins, effort=self._rejections)
                break
            except TooWideError:
                self._halvings += 2
        if self._stretches:
            bound = partial(self._source.around, self._has_margins, effort=self._rejections)
            self._channels, self._expiry = self._stretches.fit(t, bound), self.inputs.until
        self._cumulative = list(accumulate(channel.propensity for channel in self._channels))
        self._next = t + self.stream.expovariate(self._cumulative[-1]) if self._channels else inf
        self.census.stale = False

    def _chance_of_birth(self, kill: Event, prey: Member, predator: Member) -> float:
        assert kill.births is not None
        formulas = prey.traits.formulas, predator.traits.formulas
        births = self.inputs.evaluate(compiled_rate(kill.births, *formulas).whole, prey, predator)
        kills = self.inputs.evaluate(compiled_rate(kill.rate, *formulas).whole, prey, predator)
        chance = births / kills if kills else inf
        if chance > CERTAIN:
            raise too_many_births(predator.agent.species, prey.agent.species, chance)
        return chance
