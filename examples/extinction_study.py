"""One question by three methods, and then across sizes."""

import matplotlib.pyplot as plt

import lotka

logistic = {"species": {"fish": {"initial": 1, "growth": 1, "crowding": 1}}}
for method in ("exact", "simulate", "splitting"):
    study = lotka.extinction(logistic, size=10, t_end=10, method=method, replicates=20_000, seed=1)
    low, high = study.probability_interval
    print(f"{method:>9}: lost by t = 10 with probability {study.probability:.3g} ({low:.3g} to {high:.3g})")

figure, (cycle, rest) = plt.subplots(2, figsize=(8, 6), layout="constrained")
lotka.extinction("classic", sizes=[10, 20, 40, 80], t_end=5000, replicates=2000, seed=1).plot(cycle)
lotka.extinction(logistic, sizes=[10, 20, 40, 80], method="exact").plot(rest)
cycle.set_title("a neutral cycle")
rest.set_title("a stable equilibrium")
figure.savefig("extinction_study.png", dpi=150)
