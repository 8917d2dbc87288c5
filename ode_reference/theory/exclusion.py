"""Competitive exclusion: the theorems of Ackleh, Marshall and Heatherly, and of Korobeinikov and Wake."""

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.events import Effect
from ecology.formulas.tree import symbols
from ecology.rates.degree import degree
from ode_reference.theory.terms import Finding, Law, Terms, best, exceeds, is_rank_one, ratio_law

ACKLEH = "Ackleh, Marshall and Heatherly"
_KW = "Korobeinikov and Wake"


def _rank(
    terms: Terms, finding: Finding, guild: str, columns: Array, margins: Floats, weights: Floats
) -> None:
    """Record a guild in which ln(x_k)/weight_k grows at `margins[k]` plus what all of it share."""
    wins, first = best(margins), int(margins.argmax())
    finding.guilds[guild], finding.favoured[guild] = columns.tolist(), columns[wins].tolist()
    finding.survivors = sorted(
        [*(finding.survivors or []), *terms.names[columns[wins]]], key=list(terms.names).index
    )
    for at, column in enumerate(columns.tolist()):
        name, rate = terms.names[column], 0.0 if wins[at] else float(margins[first] - margins[at])
        finding.table.setdefault("decay_rate", {})[name] = rate * weights[at]
        if at != first:
            finding.laws[f"ratio {name}"] = ratio_law(
                column, weights[at], int(columns[first]), weights[first], rate
            )
            finding.table.setdefault("ratio_rate", {})[name] = rate
    if wins.sum() > 1:
        tied = ", ".join(terms.names[columns[wins]][:10]) + (", ..." if wins.sum() > 10 else "")
        finding.notes.append(f"These tie, so they all remain, in a mix that depends on the start: {tied}.")


def predator_and_prey(terms: Terms) -> Finding | None:
    """x_i' = x_i (a_i − b_i Y) and y_j' = y_j (d_j X − c_j), where X and Y are weighted totals."""
    if not terms.is_lotka_volterra:
        return None
    r, effects = terms.matrix
    prey, predators = (terms.columns[sign * r[terms.columns] > 0] for sign in (1, -1))
    kills, meals = -effects[np.ix_(prey, predators)], effects[np.ix_(predators, prey)]
    if (
        len(prey) + len(predators) < len(terms.columns)
        or not (kills.size and (kills > 0).all() and (meals > 0).all())
        or any(effects[np.ix_(guild, guild)].any() for guild in (prey, predators))
        or not (is_rank_one(kills) and is_rank_one(meals))
    ):
        return None
    a, c = r[prey], -r[predators]
    i, j = int((a / kills[:, 0]).argmax()), int((meals[:, 0] / c).argmax())
    b, d = kills[:, j], meals[:, i]  # measured against the winners
    rest = np.zeros(len(r))
    rest[[prey[i], predators[j]]] = x_rest, y_rest = c[j] / d[j], a[i] / b[i]
    finding = Finding(*_name(len(prey), len(predators)), equilibria=[rest])
    _rank(terms, finding, "prey", prey, a / b, b)
    _rank(terms, finding, "predators", predators, -c / d, d)
    finding.table["capacity"] = dict(zip(terms.names[[*prey, *predators]], [*(a / b), *(d / c)], strict=True))

    def law(kind: str, x: Floats, y: Floats, log_x: float, log_y: float, constant: float = 0.0) -> Law:
        """Σ x·prey + Σ y·predators − log_x ln(best prey) − log_y ln(best predator) + constant."""

        def value(logs: Floats) -> Floats:
            sums = np.exp(logs[..., prey]) @ x + np.exp(logs[..., predators]) @ y
            return sums - log_x * logs[..., prey[i]] - log_y * logs[..., predators[j]] + constant

        return Law(kind, (int(prey[i]), int(predators[j])), value)

    level = best(a / b).all() and best(d / c).all()
    kind, pair = "first integral" if level else "Lyapunov function", len(prey) == len(predators) == 1
    food, hunt = meals[j] / b, kills[i] / b[i]
    only_i, only_j = (np.arange(len(guild)) == at for guild, at in ((prey, i), (predators, j)))
    finding.laws["k"] = law("first integral" if pair else "orbit", d[j] * only_i, b[i] * only_j, c[j], a[i])
    if not pair:
        zero = food[i] * x_rest * (np.log(x_rest) - 1) + y_rest * (np.log(y_rest) - 1)
        finding.laws["ackleh_H"] = law(kind, food, hunt * c[j] / c, c[j] / b[i], y_rest, zero)
        if len(predators) == 1:
            finding.laws["kw_H"] = law(kind, food, hunt, c[j] / b[i], y_rest)
        if len(prey) == 1:
            finding.laws["kw_G"] = law(kind, np.ones(1), kills[i] / d, x_rest, a[i] / d[j])
    return finding


def _name(prey: int, predators: int) -> tuple[str, str]:
    best_prey = "the prey with the greatest capacity, growth / vulnerability,"
    best_predator = "the predator with the greatest capacity, conversion / mortality,"
    if prey == predators == 1:
        return "one prey and one predator", "Volterra: k is conserved, so both remain, on a closed orbit."
    if predators == 1:
        return "several prey and one predator", f"{_KW}: {best_prey} remains, and the other prey vanish."
    if prey == 1:
        return "one prey and several predators", f"{_KW}: {best_predator} remains, and the others vanish."
    return "several prey and several predators", (
        f"{ACKLEH}: {best_prey} and {best_predator} remain and tend to a classical orbit. All others vanish."
    )


def _shares_crowding(terms: Terms) -> bool:
    """x_i' = x_i (r_i − c_i X), where X is a weighted total."""
    nodes = np.flatnonzero(terms.present)
    crowding = -terms.matrix[1][np.ix_(nodes, nodes)]
    return bool(crowding.size and (crowding > 0).all() and is_rank_one(crowding))


def logistic(terms: Terms) -> Finding | None:
    if not (terms.is_lotka_volterra and _shares_crowding(terms)):
        return None
    columns, (r, effects) = terms.columns, terms.matrix
    winner = columns[(r[columns] / -effects[columns, columns[0]]).argmax()]
    crowding = -effects[columns, winner]
    finding = Finding(
        "logistic growth with shared crowding",
        f"{ACKLEH}: the type with the greatest capacity, net growth / crowding, remains if that is positive.",
        table={"capacity": dict(zip(terms.names[columns], r[columns] / crowding, strict=True))},
        comes_to_rest=True,
    )
    if r[winner] > 0:
        _rank(terms, finding, "competitors", columns, r[columns] / crowding, crowding)
        finding.equilibria = [np.where(np.arange(len(r)) == winner, r[winner] / -effects[winner, winner], 0)]
    else:
        finding.survivors = []
        finding.table["decay_rate"] = dict(zip(terms.names[columns], -r[columns], strict=True))
    return finding


def open_logistic(terms: Terms) -> Finding | None:
    """Every offspring is equally likely to be of any type, and crowding is the only cause of death."""
    field, mutation = terms.field, terms.community.species[0].mutation
    if not (terms.typed and terms.small and len(terms.community.species) == 1 and field.is_affine):
        return None
    births = [flux for flux in field.fluxes if flux.event.effect != Effect.DEATH]
    if not births or not all(
        flux.event.effect == Effect.BIRTH and flux.is_static and not flux.partners for flux in births
    ):
        return None
    if field.rates(np.zeros(field.width)).losses.any():
        return None
    if not (mutation and mutation.redraws and mutation.probability == 1):
        return None
    if not (terms.present.all() and _shares_crowding(terms)):
        return None
    theorem = f"{ACKLEH}: when offspring are equally likely to be of any type, all types persist."
    return Finding("logistic growth with open reproduction", theorem, list(terms.names))


def continuous_logistic(terms: Terms) -> Finding | None:
    """One closed species with continuous traits. With rates that are affine in each, a corner is best."""
    community, field = terms.community, terms.field
    if terms.typed or len(community.species) > 1 or not (terms.closed and terms.small):
        return None
    rates, axes = [flux.term.rate.whole for flux in field.fluxes], field.nodes[0].axes
    read = [one for one in symbols(*rates) if one.name in axes and one.kind == "trait"]
    is_curved = any(degree(rate, one.__eq__) > 1 for rate in rates for one in read)
    if field.unborn or is_curved or not (field.is_affine and _shares_crowding(terms)):
        return None
    r, effects = terms.matrix
    at, name = int((r / -effects[:, 0]).argmax()), community.populations[0]
    nodes, capacity = field.nodes[0], float(r[at] / -effects[at, at])
    finding = Finding(
        "logistic growth with continuous traits",
        f"{ACKLEH}: the mass gathers at the greatest net growth / crowding, and the density tends to it.",
        [name] if capacity > 0 else [],
        table={"capacity": {name: capacity}},
    )
    traits = [trait for trait in axes if any(one.name == trait for one in read)]
    if capacity > 0 and traits:
        where = ", ".join(f"{trait} {nodes.traits[trait][at]:g}" for trait in traits)
        finding.notes.append(f"The best traits are {where}. A finite population stops at its best founder.")
    return finding


def logistic_prey(terms: Terms) -> Finding | None:
    """x' = r x (1 − x/K) − b x y and y' = y (d x − c)."""
    if not terms.is_lotka_volterra or len(terms.columns) != 2:
        return None
    r, effects = terms.matrix
    x, y = terms.columns[np.argsort(-r[terms.columns])]
    if not (r[x] > 0 > r[y] and effects[x, x] < 0 == effects[y, y] and effects[x, y] < 0 < effects[y, x]):
        return None
    capacity, needs = r[x] / -effects[x, x], -r[y] / effects[y, x]
    both = exceeds(capacity, needs)
    return Finding(
        "logistic prey and one predator",
        "Volterra: the predator remains if it breaks even below the prey's carrying capacity, "
        "and every start tends to one equilibrium.",
        list(terms.names[terms.columns if both else [x]]),
        table={
            "capacity": {terms.names[x]: capacity},
            "break_even": {terms.names[y]: needs},
            "decay_rate": {
                terms.names[x]: 0.0,
                terms.names[y]: 0.0 if both else abs(needs - capacity) * effects[y, x],
            },
        },
        comes_to_rest=True,
    )
