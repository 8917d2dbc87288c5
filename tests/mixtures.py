"""Random small models that mix every feature of counts. A new feature joins `FEATURES`.

Each has three columns at most, so that the master equation can check it. Every name ends in an underscore.
"""

import json
import re

import numpy as np

LUCK = (0.5, 1.6)
SHAPES = [
    "{c}",
    "{c} * share_",
    "{c} * own / (1 + own)",
    "{c} / (0.5 + own)",
    "{c} * exp(-{x})",
    "if({x} < 1, {c}, 0.2)",
    "{c} * (beak_ + tail_^2)",
]


class Mixture:
    """A prey of two types, or else a prey and a predator, before any features."""

    def __init__(self, seed):
        self.rng, self.reads = np.random.default_rng([seed, 17]), []
        self.has_types = seed % 2 == 0
        self.prey = {"types": ["x_", "y_"], "count": [3, 2]} if self.has_types else {"count": 4}
        self.model = {"size": 3, "t_end": 1, "parameters": {"share_": "2 * half_", "half_": 0.6}}
        self.model["species"] = {"prey_": self.prey}
        self.populations = ["prey_.x_", "prey_.y_"]
        if not self.has_types:
            self.model["species"]["predator_"] = {
                "count": 2,
                "eats": "prey_",
                "attack": 0.9,
                "conversion": "0.5 * room_",
            }
            self.populations = ["prey_", "predator_"]

    def number(self, low=0.4, high=1.2):
        return round(self.rng.uniform(low, high), 2)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def rate(self):
        return self.pick(SHAPES).format(c=self.number(), x=self.pick(self.populations))

    def add(self, section, table):
        self.model.setdefault(section, []).append(table)

    def variable(self, name, table):
        self.model.setdefault("environment", {})[name] = table
        self.reads.append(name)


def gestation(it):
    if not it.has_types:
        it.pick(list(it.model["species"].values())).update(
            gestation_rate=f"0.2 + own + {it.rate()}", initial_unborn=0.4
        )


def coupling(it):
    if not it.has_types:
        it.model["species"]["predator_"] |= {"coupled": True, "half_saturation": it.number()}


def mutation(it):
    if it.has_types:
        it.prey["mutation"] = {"probability": 0.4, "to": it.pick(["uniform", "neighbours", [[0, 1], [0, 1]]])}


def stages(it):
    if it.has_types and "mutation" not in it.prey:
        it.prey["born_as"] = "y_"


def transition(it):
    origin, target = it.rng.permutation(it.populations).tolist()
    it.add("transitions", {"from": origin, "to": target, "rate": it.rate()})


def interaction(it):
    it.add(
        "interactions",
        {"on": "prey_", "by": it.pick(list(it.model["species"])), "rate": "room_ * on.beak_ - by.tail_"},
    )


def immigration(it):
    it.prey["immigration"] = f"room_ * 0.2 / (1 + {it.pick(it.populations)})"


def litters(it):
    it.pick(list(it.model["species"].values()))["litter"] = it.pick([2, {"0": 0.2, "1": "half_", "3": 0.2}])


def sexes(it):
    if it.has_types and "mutation" not in it.prey:
        it.prey["born_as"] = {"x_": 0.3, "y_": 0.7}


def seasons(it):
    it.reads.append("(1 + 0.8 * sin(2 * pi * t))")


def switching(it):
    it.variable("wet_", {"states": [0.3, 1.8], "switch": it.pick([1.5, "1 + t"]), "start": 0.3})
    it.variable("warm_", {"states": [1.5, 0.5], "switch": [[0, 0.5], [3, 0]]})


def measured(it):
    it.variable(
        "rain_", {"t": [0, 0.4, 1], "values": [0.4, 1.7, 1], "interpolate": it.pick(["hold", "linear"])}
    )


def harvest(it):
    it.add("interventions", {"t": 0.2, "every": 0.5, "population": it.pick(it.populations), "cull": 0.3})


def catastrophe(it):
    it.add("interventions", {"rate": 0.8, "population": "prey_", "cull": 0.5})


def stocking(it):
    action = it.pick(["add_count", "set_count"])
    it.add("interventions", {"t": 0.7, "population": it.pick(it.populations), action: 2})


def quota(it):
    amount = it.pick(
        [
            {"remove_count": "if(prey_ > 1.5, 2, 0)"},
            {"cull": "prey_ / (9 + prey_)"},
            {"remove": "0.2 * prey_"},
        ]
    )
    it.add("interventions", {"t": 0.5, "every": 0.5, "population": "prey_", "tally": "bag_"} | amount)


def moving(it):
    origin, target = it.rng.permutation(it.populations).tolist()
    when = it.pick([{"t": 0.5}, {"rate": 1}])
    it.add("interventions", when | {"population": origin, "move": f"0.6 / (1 + {target})", "to": target})


def projection(it):
    if not it.prey.keys() & {"litter", "mutation", "gestation_rate"}:
        stay, young = "0.75 + 0.1 * beak_", f"room_ * 0.5 * exp(-{it.pick(it.populations)} * t)"
        it.prey["projection"] = {
            "survival": [[stay, 0.1], [0.2, 0.85]] if it.has_types else [[stay]],
            "fertility": [[0, young], [0, 0]] if it.has_types else [[young]],
            "every": 0.5,
            "breeders": it.pick(["all", "survivors"]),
        }


def uncertain(it):
    """Two equally likely values, so that two exact solutions give the average."""
    it.model["draws"] = {"luck_": list(LUCK)}
    it.reads.append("luck_")


FEATURES = [
    *(gestation, coupling, mutation, stages, transition, interaction, immigration),
    *(seasons, switching, measured, harvest, catastrophe, stocking),
    *(litters, sexes, uncertain, quota, moving, projection),
]


def ageing(it):
    it.prey["initial_age"] = it.pick([0.35, {"uniform": [0, 0.6]}])
    it.reads += ["(0.3 + exp(age))", "if(0.2 <= age < 0.77, 2, 0.5)"]
    it.add("interactions", {"on": "prey_", "by": "prey_", "rate": "-0.4 * (by.age > on.age + 0.1)"})
    if it.rng.random() < 0.6:
        it.prey["lifespan"] = 1.1
    if it.rng.random() < 0.6:
        it.add("transitions", {"from": it.populations[0], "to": it.populations[1], "at_age": 0.45})
    it.add("interventions", {"t": 0.3, "population": "prey_", "cull": "0.6 * (age > 0.5)"})


def waiting(it):
    origin, target = it.rng.permutation(it.populations).tolist()
    it.add("transitions", {"from": origin, "to": target, "after": 0.3})
    it.reads.append("(0.5 + 2 * time_in_type)")
    if "projection" not in it.prey:
        it.prey.pop("gestation_rate", None)
        it.prey |= {"gestation_time": 0.25, "initial_unborn": 0.7}


# The master equation takes none of these. The limit takes one at a time.
CLOCKS = [(ageing,), (waiting,), (ageing, waiting)]


def mixed_model(seed, clocks=()):
    """Its mortalities are multiplied by the parameter `fault_`, which is 1."""
    it = Mixture(seed)
    for feature in FEATURES:
        if it.rng.random() < (0.7 if feature in (gestation, coupling, projection) else 0.35):
            feature(it)
    for feature in clocks:
        feature(it)
    for table in it.model["species"].values():
        table["traits"] = {"beak_": [0.3, 0.9] if it.has_types else 0.5, "tail_": it.number()}
        table |= {
            "growth": f"room_ * 2 * ({it.rate()})",
            "mortality": f"fault_ * (0.2 + 0.5 * {it.rate()})",
            "crowding": it.number(0.1, 0.3),
        }
    for factor in it.reads:
        table, key = it.pick(list(it.model["species"].values())), it.pick(["growth", "mortality"])
        table[key] = f"{factor} * ({table[key]})"
    # Births stop at eight individuals, which keeps the master equation quick.
    it.model["parameters"] |= {"fault_": 1, "room_": " + ".join(it.populations) + " < 2.5"}
    return it.model


def rename(text):
    """Every name backwards, which also changes their order in the alphabet."""
    return re.sub(r"\b([a-z]+)_(?!\w)", lambda name: f"{name[1][::-1]}_", text)


def renamed(model):
    return json.loads(rename(json.dumps(model)))


def reordered(value):
    """With every table's keys in reverse, and the lists of tables too, but for the interventions."""
    if isinstance(value, dict):
        return {
            key: one if key == "interventions" else reordered(one) for key, one in reversed(value.items())
        }
    return (
        [reordered(one) for one in value[::-1]]
        if isinstance(value, list) and isinstance(value[0], dict)
        else value
    )
