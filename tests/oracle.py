"""The jump process of a model dict, written pair by pair from the manual. It imports nothing of lotka."""

import itertools
from collections import Counter

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

DEFAULTS = {"vulnerability": 1, "nutrition": 1, "attack": 1, "conversion": 1}


class Oracle:
    def __init__(self, model, size):
        self.species, self.interactions, self.size = model["species"], model.get("interactions", []), size
        self.types = {
            name: max(np.size(v) for k, v in s.items() if k not in ("eats", "mutation"))
            for name, s in self.species.items()
        }
        born = [(name, i, False) for name, n in self.types.items() for i in range(n)]
        self.columns = born + [
            (name, i, True) for name, i, _ in born if "gestation_rate" in self.species[name]
        ]
        self.at = {column: at for at, column in enumerate(self.columns)}
        self.values = {}

    def trait(self, name, i, key):
        if (name, key) not in self.values:
            value = self.species[name].get(key, DEFAULTS.get(key, 0))
            self.values[name, key] = np.broadcast_to(value, self.types[name]).tolist()
        return self.values[name, key][i]

    def offspring(self, name, i):
        """The column of each possible offspring, with its chance."""
        n, mutation = self.types[name], self.species[name].get("mutation", {"probability": 0})
        to, p = mutation.get("to", "uniform"), mutation["probability"]
        chances = Counter({i: 1 - p})
        if to == "neighbours":
            chances.update({max(i - 1, 0): p / 2})
            chances.update({min(i + 1, n - 1): p / 2})
        else:
            chances.update({k: p / n if to == "uniform" else p * to[i][k] for k in range(n)})
        return [(self.at[name, k, "gestation_rate" in self.species[name]], c) for k, c in chances.items()]

    def jumps(self, state):
        """(rate, the column that gains, the column that loses) for every event."""
        size, trait = self.size, self.trait
        members = {name: [state[self.at[name, i, False]] for i in range(n)] for name, n in self.types.items()}
        for (name, i, unborn), me in self.at.items():
            n, own = state[me], self.species[name]
            if unborn:
                yield n * trait(name, i, "gestation_rate"), self.at[name, i, False], me
                continue
            yield size * trait(name, i, "immigration"), me, None
            births = trait(name, i, "growth")
            deaths = trait(name, i, "mortality") + trait(name, i, "crowding") * sum(members[name]) / size
            for table in self.interactions:
                if table["on"] == name:
                    rates = np.broadcast_to(table["rate"], (self.types[name], self.types[table["by"]]))[i]
                    births += rates.clip(min=0) @ members[table["by"]] / size
                    deaths -= rates.clip(max=0) @ members[table["by"]] / size
            eats = np.atleast_1d(own.get("eats", [])).tolist()
            food = sum(sum(members[prey]) for prey in eats) / size
            s = trait(name, i, "half_saturation") + food if "half_saturation" in own else 1
            for prey in eats:
                for k, m in enumerate(members[prey]):
                    kills = trait(prey, k, "vulnerability") * trait(name, i, "attack") * m / (size * s)
                    fed = trait(prey, k, "nutrition") * trait(name, i, "conversion") * m / (size * s)
                    victim = self.at[prey, k, False]
                    if own.get("coupled"):
                        yield from ((n * fed * c, child, victim) for child, c in self.offspring(name, i))
                        kills, fed = kills - fed, 0
                    births += fed
                    yield n * kills, None, victim
            yield from ((n * births * c, child, None) for child, c in self.offspring(name, i))
            yield n * deaths, None, me

    def changes(self, state):
        for rate, gain, loss in self.jumps(state):
            yield rate, np.array([(at == gain) - (at == loss) for at in range(len(state))])

    def drift(self, x):
        """The ODE's right-hand side."""
        return sum(rate * change for rate, change in self.changes(np.multiply(x, self.size))) / self.size

    def distribution(self, start, t, most):
        """The chance of each state at time t. Paths that pass `most` individuals are dropped."""
        states = [s for s in itertools.product(range(most + 1), repeat=len(start)) if sum(s) <= most]
        index, entries = {state: at for at, state in enumerate(states)}, []
        for at, state in enumerate(states):
            for rate, gain, loss in self.jumps(state):
                if rate > 1e-14:
                    after = tuple(n + (k == gain) - (k == loss) for k, n in enumerate(state))
                    entries.append((-rate, at, at))
                    if after in index:
                        entries.append((rate, index[after], at))
        rates, rows, columns = zip(*entries, strict=True)
        generator = sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
        return np.array(states), expm_multiply(generator * t, np.eye(1, len(states), index[tuple(start)])[0])


def p_value(sample, states, chances):
    """The least p, with Bonferroni's factor, of a chi-square test on all states and a z-test on each mean."""
    seen, count = Counter(map(tuple, sample.astype(int).tolist())), len(sample)
    common = chances * count >= 8
    observed = [seen[tuple(state)] for state in states[common].tolist()]
    observed, expected = (
        np.append(observed, count - sum(observed)),
        np.append(chances[common], 1 - chances[common].sum()) * count,
    )
    statistic = ((observed - expected) ** 2 / np.maximum(expected, 1)).sum()
    means = chances @ states / chances.sum()
    sds = np.sqrt(chances @ (states - means) ** 2 / chances.sum())
    scores = abs(sample.mean(0) - means) / (sds / np.sqrt(count) + 1e-9)
    return min(stats.chi2.sf(statistic, len(observed) - 1), *(2 * stats.norm.sf(scores))) * (1 + len(means))


def random_model(seed):
    """Up to three species with any mix of mechanisms, starting from counts."""
    rng = np.random.default_rng(seed)
    names, species = ["a", "b", "c"][: rng.integers(1, 4)], {}

    def values(count, low=0.1, high=1.0):
        return rng.uniform(low, high, count).round(2).tolist()

    for name in names:
        n = int(rng.integers(1, 4))
        own = {"count": rng.integers(2, 7, n).tolist(), "crowding": values(n)}
        own |= {
            key: values(n)
            for key in ("growth", "mortality", "immigration", "gestation_rate")
            if rng.random() < 0.5
        }
        own |= {"vulnerability": values(n, 0.6), "nutrition": values(n, high=0.6)}
        if eats := [other for other in names if rng.random() < 0.4]:
            own |= {
                "eats": eats,
                "attack": values(n, 0.6),
                "conversion": values(n, high=0.6),
                "coupled": rng.random() < 0.5,
            }
            own |= {"half_saturation": values(n)} if rng.random() < 0.5 else {}
        if n > 1 and rng.random() < 0.7:
            to = ["uniform", "neighbours", rng.dirichlet(np.ones(n), n).tolist()][rng.integers(3)]
            own["mutation"] = {"probability": 0.4, "to": to}
        species[name] = own
    on, by = map(str, rng.choice(names, 2))
    rate = rng.uniform(-0.5, 0.2, (len(species[on]["count"]), len(species[by]["count"]))).round(2).tolist()
    return {"species": species, "interactions": [{"on": on, "by": by, "rate": rate}]}
