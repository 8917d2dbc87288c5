"""Which arguments would shorten an experiment."""

from collections.abc import Iterator
from typing import Any

from ecology.basics import limits


def ways_to_shorten(arguments: dict[str, Any], workers: int, on_cluster: bool) -> Iterator[str]:
    """Phrases for `progress.shortcuts`, from an experiment's arguments as its folder has them."""
    method, replicates = arguments.get("method", "simulate"), arguments.get("replicates", 1)
    varied, fewest = arguments.get("vary", {}), limits.FEWEST_WALKERS if method == "splitting" else 1
    more_workers = [f"raise {{workers}} to {limits.cores()}"] * (workers < limits.cores() and not on_cluster)

    def lower(name: str) -> str:
        value = arguments.get(name)
        return f"lower {{{name}}}" + (f" (now {value:,.12g})" if value else "")

    if "ess" in arguments:
        yield lower("ess")
        yield from ["set {method} to linear_noise, which is approximate"] * (
            method in ("auto", "exact", "particles")
        )
        yield from more_workers
        return
    if arguments.get("engine") == "mesa" and not arguments.get("organism"):
        yield "leave out {engine}, for the far faster compiled engine"
    if replicates > fewest:
        yield lower("replicates")
    if varied:
        yield "give {vary} fewer values"
    if "between" in arguments:
        varied = [arguments["key"]]
        yield "narrow {between}"
    if "sizes" in arguments:
        yield f"lower the largest of {{sizes}} (now {max(arguments['sizes']):,.12g})"
    elif "size" not in varied and arguments.get("size") != 1:
        yield lower("size")
    if arguments.get("times"):
        yield "end {times} sooner"
    elif "t_end" not in varied:
        yield lower("t_end")
    if method == "exact":
        yield f"raise {{tolerance}} (now {arguments['tolerance']:g})"
    elif on_cluster:
        yield from ["add workers to the cluster"] * (replicates > workers)
    elif replicates > 1 or varied:
        yield from more_workers
        yield from ["use a Dask cluster, with {scheduler}"] * (method == "simulate")
