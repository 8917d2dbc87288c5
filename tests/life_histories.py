"""Models with ages and delays, whose answers are known."""

GOMPERTZ = "0.05 * exp(0.3 * age)"


def deer(**keys):
    """Gompertz mortality, and births from age 2 to age 8."""
    start = {} if "initial" in keys else {"count": 1}
    return {
        "size": 1,
        "species": {"deer": start | {"growth": "0.5 * (2 <= age < 8)", "mortality": GOMPERTZ} | keys},
    }


def hunted(grows_up=1):
    """Predators that eat only young prey, and take a fixed time to grow up."""
    prey = {"initial": 1, "initial_age": {"uniform": [0, 4]}, "lifespan": 10, "mortality": GOMPERTZ}
    prey |= {"crowding": 0.1, "growth": "2 <= age < 8", "vulnerability": "age < 3", "nutrition": "age < 3"}
    predator = {"types": ["young", "adult"], "initial": [0, 0.5], "eats": "prey", "born_as": "young"}
    predator |= {"attack": [0, 0.5], "conversion": [0, 0.4], "mortality": [0.1, 0.4]}
    return {
        "t_end": 20,
        "species": {"prey": prey, "predator": predator},
        "transitions": [{"from": "predator.young", "to": "predator.adult", "after": grows_up}],
    }


def stages(*transitions, **keys):
    """One species, with the types x, y and z. A transition is (from, to, its other keys)."""
    return {
        "size": 1,
        "species": {"a": {"types": ["x", "y", "z"], "count": [10, 0, 0]} | keys},
        "transitions": [{"from": f"a.{one}", "to": f"a.{to}"} | more for one, to, more in transitions],
    }
