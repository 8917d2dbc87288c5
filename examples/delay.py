"""Gestation changes who survives: the same two predators, without and with Cavani's delay."""

import matplotlib.pyplot as plt

import lotka

figure, axes = plt.subplots(2, figsize=(8, 6), sharey=True, layout="constrained")
for ax, name, title in zip(axes, ("holling", "cavani"), ("no delay", "with gestation"), strict=True):
    run = lotka.simulate(name, size=100_000, t_end=800, samples=2001, seed=1).densities.sel(replicate=0)
    for population in ("predator.1", "predator.2"):
        ax.semilogy(run.time, run.sel(population=population), linewidth=0.8, label=population)
    ax.set(title=title, xlabel="time", ylabel="density")
    print(f"{title}: the second predator ends at {run.sel(population='predator.2')[-1]:.2g}")
axes[1].legend()
figure.savefig("delay.png", dpi=150)
