"""A real scheduler and two worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import distributed
import pytest

import lotka
from abm import Organism
from ecology.progress import listener
from tests.helpers import ENVIRONMENT


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:

        def start(*words):
            flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *flags],
                env=ENVIRONMENT,
                cwd=tmp_path,
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler, file = (
            start("scheduler", "--port", "0", "--scheduler-file", "address.json"),
            tmp_path / "address.json",
        )
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(cluster, tmp_path):
    address, client, workers = cluster

    class Sterile(Organism):
        def inherit(self):
            return {"growth": 0}

    for function, options in (
        (lotka.simulate, {"size": 30}),
        (lotka.simulate, {"size": 10, "organism": Sterile}),
        (lotka.compare, {"sizes": [30, 300]}),
        (lotka.extinction, {"size": 3}),
    ):
        local, remote = (
            function("classic", t_end=2, replicates=20, seed=1, scheduler=where, **options)
            for where in (None, client)
        )
        assert local.to_frame().equals(remote.to_frame())

    def kill_midway(task, fraction):
        if task == "Sweeping" and fraction > 0.3:
            workers[0].kill()

    options = {"vary": {"prey.growth": [0.9, 1]}, "t_end": 10, "samples": 3, "replicates": 2000, "seed": 1}
    token = listener.set(kill_midway)
    remote = lotka.sweep("classic", **options, scheduler=address, out=tmp_path / "out")
    listener.reset(token)
    assert workers[0].wait(10) == -9 and remote.to_frame().equals(
        lotka.sweep("classic", **options).to_frame()
    )

    def age():
        import ecology.version

        ecology.version.__version__ = "0.0.1"

    client.run(age)
    with pytest.raises(lotka.ModelError, match=r"has lotka 0\.0\.1, and this is lotka"):
        lotka.simulate("classic", scheduler=address)


def test_an_unreachable_scheduler_is_named():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(lotka.ModelError, match="scheduler: cannot reach"):
            lotka.simulate("classic", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
