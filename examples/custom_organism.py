"""A subclassed Mesa agent: prey that can buy safety with slower growth."""

import matplotlib.pyplot as plt

from abm import CommunityModel, Organism


class Evolving(Organism):
    def inherit(self):
        traits = super().inherit()
        if self.species == "prey":
            traits["vulnerability"] *= self.random.lognormvariate(0, 0.05)
            traits["growth"] = (traits["vulnerability"] / 0.8) ** 0.5
        return traits

    def on_death(self, cause):
        if cause == "predation":
            self.model.eaten.append((self.model.t, self.vulnerability))


model = CommunityModel("logistic-prey", size=500, organism=Evolving, rng=1)
model.eaten = []
model.advance_to(60)

figure, ax = plt.subplots(layout="constrained")
ax.plot(*zip(*model.eaten[::10], strict=True), ".", markersize=2)
ax.set(xlabel="time", ylabel="vulnerability of the prey that were eaten")
print(model.counts)
figure.savefig("custom_organism.png", dpi=150)
