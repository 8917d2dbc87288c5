import os

# Two test processes with a thread pool each would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from typing import NamedTuple

import pytest

import lotka
from abm.compiled import engine as compiled
from abm.compiled import network
from tests.helpers import FULL

NEVER = 1e300
SCALAR = network.TUNING._replace(lanes_cost=0)
LANES = network.TUNING._replace(lanes_cost=NEVER, lanes_until=NEVER, lanes_events=NEVER)
METHODS = {
    "compiled": network.TUNING,
    "lanes": LANES,
    "lanes, then on": LANES._replace(lanes_events=3),
    "thinning": SCALAR._replace(leap_from=NEVER),
    "leaps": SCALAR._replace(leap_from=0, leap_worth=1e-3),
    "wide leaps": SCALAR._replace(leap_from=0, leap_worth=1e-3, leap_reach=30),
    "individuals": network.TUNING,
}


class Engine(NamedTuple):
    name: str
    replicates: int  # as many as it can run in a moment

    def simulate(self, model, **options):
        return lotka.simulate(model, **self._options(options))

    def extinction(self, model, **options):
        return lotka.extinction(model, **self._options(options))

    def _options(self, options):
        engine = "mesa" if self.name == "mesa" else "compiled"
        return {"engine": engine, "replicates": self.replicates, "seed": 1, "size": 1, "workers": 1} | options


def _engine(name, monkeypatch):
    if name == "mesa":
        return Engine(name, 1200)
    monkeypatch.setattr(network, "TUNING", METHODS[name])
    if name == "individuals":
        monkeypatch.setattr(compiled, "MOST_PAIRS", -1)
    return Engine(name, 20_000)


@pytest.fixture(params=["mesa", *METHODS])
def engine(request, monkeypatch):
    """Every engine, with each of the compiled one's methods forced in turn."""
    return _engine(request.param, monkeypatch)


@pytest.fixture(params=["mesa", "compiled"])
def either_engine(request, monkeypatch):
    """For what the choice of method cannot touch, such as continuous traits."""
    return _engine(request.param, monkeypatch)


def pytest_collection_modifyitems(config, items):
    """The slow tests run only with LOTKA_FULL_TESTS=1, or when their file or their marker is named."""
    if not (FULL or config.option.markexpr or config.args_source == config.ArgsSource.ARGS):
        config.hook.pytest_deselected(items=[one for one in items if one.get_closest_marker("slow")])
        items[:] = [one for one in items if not one.get_closest_marker("slow")]
