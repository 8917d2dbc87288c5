"""A distribution of traits gathers at the best ratio of growth to crowding."""

import matplotlib.pyplot as plt

import lotka

times = [0, 10, 50]
runs = lotka.simulate("trait-logistic", size=5000, times=times, replicates=4, seed=1)
ode = lotka.solve("trait-logistic", times=times).traits

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, trait in zip(axes, ode.trait.values, strict=True):
    edges = ode["edges"].sel(trait=trait)
    for t in times:
        individuals = runs.traits["histogram"].sel(trait=trait, time=t).mean("replicate") / runs.size
        ax.stairs(individuals, edges, fill=True, alpha=0.4, label=f"t = {t}")
        ax.stairs(ode["histogram"].sel(trait=trait, time=t), edges, color="black", linewidth=0.7)
    ax.set(xlabel=trait, ylabel="density in each bin (lines: ODE)")
axes[0].legend()
print(lotka.predict("trait-logistic"))
figure.savefig("trait_distribution.png", dpi=150)
