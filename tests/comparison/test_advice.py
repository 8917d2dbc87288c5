"""A study that settles nothing says what would, and following it does."""

import math
import re

import pytest

import lotka
from tests.helpers import one

QUICK = {"seed": 1, "workers": 1}
PATCHES = one(count=[3, 3, 3], mortality=1) | {"transitions": [{"from": "a.1", "to": "a.2", "rate": 1}]}


def advice(study, name):
    return re.search(rf'\b{name}="?([^" ,]+)', repr(study))[1]


def test_a_first_try_names_the_kiwi_and_a_size():
    study = lotka.extinction("two-prey", replicates=200, **QUICK)
    assert study.probability < 0.05 and "Lost on the way: prey.kiwi in" in repr(study)
    kiwi = lotka.extinction("two-prey", of=advice(study, "of"), replicates=200, **QUICK)
    assert kiwi.probability == pytest.approx(study.lost_on_the_way["probability"]["prey.kiwi"], abs=0.02)
    assert kiwi.probability > 0.9
    small = lotka.extinction("two-prey", size=float(advice(study, "size")), replicates=200, **QUICK)
    assert small.probability > 0.5


def test_only_a_few_of_many_types_are_named():
    model = one(count=[1] * 200, mortality=[0] + [1] * 199)
    study = lotka.extinction(model, size=1, t_end=1, replicates=400, **QUICK)
    assert study.lost_on_the_way["probability"].mean() == pytest.approx(0.995 * (1 - 1 / math.e), abs=0.008)
    assert "and 194 more" in repr(study)


def test_the_advised_t_end_gives_the_median_and_then_the_mean():
    options = {"size": 1, "t_start": 1990, "replicates": 1000, **QUICK}
    study = lotka.extinction(model := one(count=1, mortality=0.01), t_end=2000, **options)
    assert "lies beyond t_end" in repr(study)
    assert list(study._tables()["quantiles of the time of the loss"]["quantile"]) == [0.05]
    study = lotka.extinction(model, t_end=float(advice(study, "t_end")), **options)
    assert math.isfinite(study.quantiles["time"][0.5]) and "lies beyond t_end" not in repr(study)
    assert math.isfinite(lotka.extinction(model, t_end=float(advice(study, "t_end")), **options).mean)


def test_no_t_end_is_promised_once_the_losses_have_stopped():
    model = one(count=1, growth=3, mortality=1, crowding=0.02)
    text = repr(lotka.extinction(model, size=1, t_end=20, replicates=200, **QUICK))
    assert "may not end the rest" in text and "t_end=" not in text


def test_no_method_is_offered_for_a_loss_that_cannot_happen():
    text = repr(lotka.extinction("sir", replicates=100, **QUICK))
    assert "may be impossible" in text and 'of="host.I"' in text and "method=" not in text


def test_the_exact_method_says_how_far_the_median_is():
    model, options = one(count=1, mortality=0.01), {"size": 1, "method": "exact"}
    t_end = re.search(r"raise t_end to (\S+)\.", repr(lotka.extinction(model, t_end=1, **options)))[1]
    median = lotka.extinction(model, t_end=float(t_end), **options).quantiles["time"][0.5]
    assert median == pytest.approx(100 * math.log(2), rel=1e-4)


@pytest.mark.parametrize(
    ("model", "of", "said"),
    [
        (PATCHES, "a.2", 'use of="a.1+a.2"'),
        (PATCHES, "a.1", None),
        (PATCHES, "a.1+a.2", None),
        (one(count=[3, 3], growth=1, mortality=2, mutation={"probability": 0.1}), "a.1", 'use of="a"'),
        (one(count=3, mortality=1, immigration="max(0, -sin(t))"), "a", "from outside"),
        (
            one(count=3) | {"interventions": [{"t": 1, "population": "a", "add_count": 1}]},
            "a",
            "from outside",
        ),
        ("sir", "host.I", None),
    ],
)
def test_a_candidate_that_can_refill_is_warned_of(model, of, said):
    text = repr(lotka.extinction(model, of=of, t_end=5, replicates=2, **QUICK))
    assert said in text if said else "refill" not in text
