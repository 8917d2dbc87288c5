"""Put an experiment's arguments in plain form, as its folder records them and its command repeats them."""

import hashlib
from types import CodeType
from typing import Any

from abm.job import Job
from ecology.arrays import Floats


def job_arguments(job: Job, cap: Any) -> dict[str, Any]:
    """A default cap is left as None, since it differs from size to size."""
    given = None if cap is None else job.cap
    return {"t_end": job.t_end, "engine": job.engine, "cap": given, "organism": _class_stamp(job.organism)}


def grid_arguments(grid: Floats, times: Any) -> dict[str, Any]:
    return {"samples": len(grid), "times": None} if times is None else {"samples": None, "times": grid}


def as_given(of: Any) -> str | list[str] | None:
    return of if of is None or isinstance(of, str) else list(of)


def _class_stamp(organism: Any) -> str | None:
    """A class's name and a digest of its code, so that an edited class is another experiment."""
    if not isinstance(organism, type):
        return None

    def content(value: Any) -> Any:
        value = getattr(value, "__code__", value)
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
