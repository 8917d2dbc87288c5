"""A real scheduler and two worker processes, all on loopback."""

import asyncio
import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from signal import SIGSTOP

import distributed
import pytest

import lotka
from abm import Organism
from ecology.basics.progress import listener, setting
from tests.field_counts import PRIORS, VOLES, voles
from tests.helpers import COMMAND, ENVIRONMENT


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
        yield address, client, workers, scheduler


@contextmanager
def slow_link(address, delay):
    """The address of a relay that holds back all that passes, each way."""

    async def carry(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**20):
                await asyncio.sleep(delay)
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", int(address.split(":")[-1]))
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    with asyncio.Runner() as runner:
        server, stop = runner.run(asyncio.start_server(relay, "127.0.0.1", 0)), asyncio.Event()
        thread = threading.Thread(target=runner.run, args=[stop.wait()])
        thread.start()
        try:
            yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            runner.get_loop().call_soon_threadsafe(stop.set)
            thread.join()
            server.close()


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(cluster, tmp_path):
    address, client, workers, _ = cluster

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
    local, remote = (
        lotka.sensitivity("whale", replicates=8000, seed=1, scheduler=where) for where in (None, client)
    )
    assert local.table.equals(remote.table)
    local, remote = (
        lotka.fit(voles(**PRIORS), VOLES, ess=100, seed=1, scheduler=where) for where in (None, client)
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


@pytest.mark.slow
def test_a_slow_link_gives_the_local_results_and_a_silent_one_an_error(cluster, monkeypatch):
    address, _, _, scheduler = cluster
    options = {"size": 30, "t_end": 2, "replicates": 4, "seed": 1}
    with slow_link(address, 0.15) as far:
        remote = lotka.simulate("classic", scheduler=far, **options)
    assert remote.counts.equals(lotka.simulate("classic", **options).counts)

    def freeze(task, _):
        if task == "Simulating":
            monkeypatch.setattr("comparison.workers.cluster._SILENT_SECONDS", 1)
            monkeypatch.setattr("comparison.workers.cluster._CONNECT_SECONDS", 1)
            scheduler.send_signal(SIGSTOP)

    with setting(listener, freeze), pytest.raises(lotka.ModelError, match="the connection is lost"):
        lotka.extinction("holling", scheduler=address)


@pytest.mark.slow
def test_a_long_chunk_gives_a_forecast_and_a_dead_scheduler_one_error(cluster):
    address, _, _, scheduler = cluster
    words = [*COMMAND, "extinction", "holling", "--replicates", "1e6", "--scheduler", address]
    with subprocess.Popen(words, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "add workers to the cluster" in next(line for line in process.stderr if "shorten" in line)
            scheduler.kill()
            lines = [line for line in process.stderr if not line.startswith("Simulating")]
            assert process.wait() == 2
        finally:
            process.kill()
    assert len(lines) == 1 and lines[0].startswith("error: scheduler: cannot reach"), lines


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("comparison.workers.cluster._CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(lotka.ModelError, match="scheduler: cannot reach"):
            lotka.simulate("classic", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
