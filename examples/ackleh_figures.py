"""The five figures of Ackleh, Marshall and Heatherly, with one run of individuals over each."""

import matplotlib.pyplot as plt

import lotka

ode = lotka.solve("ackleh", t_end=250, samples=5001).densities
run = lotka.simulate("ackleh", size=500_000, t_end=250, samples=5001, seed=1).densities.sel(replicate=0)


def total(x, species):
    return x.sel(population=x.population.str.startswith(species)).sum("population")


def dominant(x, species):
    return x.sel(population=f"{species}.1")


def orbit(ax, x, part, **style):
    ax.plot(part(x, "prey"), part(x, "predator"), linewidth=0.7, **style)
    ax.set(xlabel="prey", ylabel="predators")


# The classical orbit through the dominant pair's last state.
last = {f"{species}.initial": dominant(ode, species)[-1].item() for species in ("prey", "predator")}
classical = lotka.solve(lotka.load("classic", changes=last), t_end=9).densities

figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
first, second, third, fourth, fifth, key = axes.flat
for ax, end in ((first, 50), (second, 250), (fifth, 250)):
    orbit(ax, run.sel(time=slice(end)), total, color="C1", alpha=0.6, label="individuals: totals")
    orbit(ax, ode.sel(time=slice(end)), total, color="C0", label="ODE: totals")
    orbit(ax, ode.sel(time=slice(end)), dominant, color="C2", label="ODE: dominant pair")
for species, style in (("prey", "-"), ("predator", "--")):
    for x, colour in ((run, "C1"), (ode, "C0")):
        third.plot(x.time, total(x, species) - dominant(x, species), style, color=colour, linewidth=0.8)
third.set(xlabel="time", ylabel="prey (solid), predators (dashed)")
orbit(fourth, run.sel(time=slice(241, 250)), total, color="C1")
for ax in (fourth, fifth):
    ax.plot(*classical.T, color="black", label="classical orbit")

titles = "1. To t = 50", "2. To t = 250", "3. Total minus dominant", "4. The last orbit", "5. Both together"
for ax, title in zip(axes.flat, titles, strict=False):
    ax.set_title(title)
key.legend(*fifth.get_legend_handles_labels(), loc="center", frameon=False)
key.set_axis_off()
figure.savefig("ackleh_figures.png", dpi=150)
