"""Put an experiment's arguments in plain form, as its folder records them and its command repeats them."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from types import CodeType
from typing import Any

from abm.job import Job
from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.values import Labelled, entries, labelled, scalar
from ecology.files.text import read_text, table_path


def job_arguments(job: Job, cap: Any) -> dict[str, Any]:
    """A default cap is left as None, since it differs from size to size."""
    given = None if cap is None else job.cap.value
    own = {"engine": job.engine, "cap": given, "organism": _class_stamp(job.organism)}
    return span_arguments(job) | own | ({"interval": job.interval} if job.interval else {})


def span_arguments(job: Job) -> dict[str, Any]:
    return {"t_start": job.community.t_start, "t_end": job.t_end}


def grid_arguments(grid: Floats, times: Any) -> dict[str, Any]:
    return {"samples": len(grid), "times": None} if times is None else {"samples": None, "times": grid}


def level_arguments(threshold: Any, target: Any) -> dict[str, Any]:
    return {"threshold": scalar(threshold), "target": scalar(target)}


def levels_of(arguments: dict[str, Any]) -> dict[str, Any]:
    """The threshold and the target that a result was made with. An older folder names neither."""
    return level_arguments(arguments.get("threshold"), arguments.get("target"))


def as_given(of: Any) -> str | list[str] | None:
    return entries(of) if checks.is_list(of) else scalar(of)


def recorded(value: Any) -> Any:
    """A value of a model's key, in Python's own types. Labels are kept, as the keys of dicts."""
    value = labelled(scalar(value))
    if isinstance(value, Labelled):
        labels, *inner = value.labels
        rows = [recorded(Labelled(entries(row), *inner) if inner else row) for row in value]
        return dict(zip(labels, rows, strict=True)) if labels and len(set(labels)) == len(rows) else rows
    if isinstance(value, Mapping):
        return {key: recorded(one) for key, one in value.items()}
    if checks.is_list(value) and len(value) <= limits.SWEEP_POINTS:  # a longer one is refused later
        return list(map(recorded, entries(value)))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def table_stamp(name: str) -> str:
    """A table's path and a digest of its text, so that an edited table is another experiment."""
    return f"{name} {hashlib.sha256(read_text(table_path(Path(), name)).encode()).hexdigest()[:12]}"


def _class_stamp(organism: Any) -> str | None:
    """A class's name and a digest of its code, so that an edited class is another experiment."""
    if not isinstance(organism, type):
        return None

    def content(value: Any) -> Any:
        value = getattr(inspect.unwrap(value), "__code__", value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, [content(one) for one in value.co_consts]
        return value if isinstance(value, int | float | str) else None

    own = [
        kind
        for kind in organism.__mro__
        if kind.__module__.partition(".")[0] not in ("abm", "mesa", "builtins")
    ]
    text = repr(
        [
            (name, content(value))
            for kind in own
            for name, value in vars(kind).items()
            if name[:2] != "__" or callable(value)
        ]
    )
    return f"{organism.__qualname__} {hashlib.sha256(text.encode()).hexdigest()[:12]}"
