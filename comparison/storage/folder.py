"""A result folder: who may write in it, and whether it is whole. docs/folders.md gives the format."""

import json
import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from comparison.storage.files import UNFINISHED, digest, write_bytes
from ecology.basics.errors import ModelError, shown
from ecology.community import is_same_model
from ecology.version import __version__

FORMAT = 1
MANIFEST = "lotka.json"
# Written in this order.
CHUNK_TABLES = (
    "points",
    "counts",
    "environment",
    "tallies",
    "finals",
    "traits",
    "changed_traits",
    "lives",
    "extinctions",
    "replicates",
)

_LOCK = ".lotka.lock"
_LITTER = {_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini"}
_OURS = re.compile(r"([a-z_]+/)?[a-z0-9_-]+\.(parquet|csv|toml|html|png|pdf)")
_KEYS = {"kind": str, "complete": bool, "model": dict, "arguments": dict, "versions": dict, "files": dict}

Manifest = dict[str, Any]


@cache
def _libraries() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "mesa")}


def versions() -> dict[str, str]:
    return {"lotka": __version__, "python": platform.python_version(), **_libraries()}


class Folder:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
            raise ModelError(f"folder: got {shown(path)}, but it must be a path")
        self.path = Path(path).expanduser().absolute()

    def manifest(self) -> Manifest:
        path = self.path / MANIFEST
        if not path.is_file():
            why = f"it has no {MANIFEST}" if self.path.is_dir() else "there is no such folder"
            raise ModelError(f"{self.path}: this is not a result folder: {why}")
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["format"] > FORMAT:
                raise ModelError(
                    f"{self.path}: this folder has the newer format {manifest['format']}, and this release "
                    f"reads format {FORMAT}. Upgrade lotka"
                )
            names = [*manifest["files"], *manifest["report"]]
            if not all(isinstance(manifest[key], kind) for key, kind in _KEYS.items()):
                raise TypeError("a key has the wrong type")
            if not all(map(_OURS.fullmatch, names)):
                raise TypeError("it lists a file that lotka does not write")
        except ModelError:
            raise
        except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
            raise self.damaged(f"{MANIFEST} cannot be read ({error})") from None
        return manifest

    def damaged(self, how: str) -> ModelError:
        return ModelError(f"{self.path}: the folder is damaged: {how}")

    def faulty_files(self, manifest: Manifest) -> list[str]:
        """The tables that are missing or changed. The summary is only a copy, which people open and save."""
        return [
            name
            for name, expected in manifest["files"].items()
            if name.endswith(".parquet")
            and not ((self.path / name).is_file() and digest(self.path / name) == expected)
        ]

    def write_manifest(self, manifest: Manifest) -> None:
        write_bytes(self.path / MANIFEST, json.dumps(manifest, indent=1, allow_nan=False).encode())

    @contextmanager
    def locked(self, overwrite: bool) -> Iterator[None]:
        """Be the only writer. The lock is the system's, so it ends with the process, however that ends."""
        from filelock import FileLock, Timeout

        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = [
                name
                for name in os.listdir(self.path)
                if name not in _LITTER and not name.startswith(UNFINISHED)
            ]
            if names and MANIFEST not in names and not overwrite:
                raise self._occupied(f"files that lotka did not write, such as {shown(min(names))}")
            lock = FileLock(self.path / _LOCK).acquire(timeout=0)
        except Timeout:
            raise ModelError(f"{self.path}: another command is writing to this folder") from None
        except OSError as error:
            raise ModelError(f"{self.path}: cannot be used as a folder: {error.strerror}") from None
        with lock:
            yield

    def claim(
        self,
        kind: str,
        model: Any,
        arguments: dict[str, Any],
        overwrite: bool,
        any_seed: bool,
        made_with: dict[str, str] | None = None,
    ) -> Manifest:
        """Begin an experiment here, or take up the same one. With `any_seed`, the folder's seed will do.

        A result that exists already gives the versions that it was `made_with`.
        """
        fresh = {"format": FORMAT, "kind": kind, "complete": False, "model": model, "arguments": arguments}
        fresh |= {"versions": made_with or versions(), "files": {}, "report": []}
        old = None
        if (self.path / MANIFEST).exists():
            try:
                old = self.manifest()
            except ModelError:
                if not overwrite:
                    raise
        for draft in (*self.path.glob(f"{UNFINISHED}*"), *self.path.glob(f"*/{UNFINISHED}*")):
            draft.unlink()
        if old and not overwrite:
            if difference := _difference(old, fresh, any_seed):
                raise self._occupied(f"a different experiment ({difference})")
            if faulty := self.faulty_files(old):
                self._delete(faulty)
                self.write_manifest(old := old | {"complete": False, "files": {}})
            return old
        chunks = [path for table in CHUNK_TABLES for path in self.path.glob(f"{table}/part-*-*.parquet")]
        self._delete([*chunks[::-1], *(old["files"] if old else ()), *(old["report"] if old else ())])
        self.write_manifest(fresh)
        return fresh

    def _delete(self, names: list[Any]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def _occupied(self, what: str) -> ModelError:
        return ModelError(
            f"{self.path}: the folder holds {what}. Choose another, or give --overwrite (overwrite=True)"
        )


def _difference(old: Manifest, new: Manifest, any_seed: bool) -> str | None:
    if old["kind"] != new["kind"]:
        return f"its kind is {old['kind']}"
    if not is_same_model(old["model"], new["model"]):
        return "another model"
    for key, value in new["arguments"].items():
        theirs = old["arguments"].get(key)
        if not (key == "seed" and any_seed) and (
            theirs != value or (key == "vary" and list(theirs) != list(value))
        ):
            return f"its {key} is {shown(theirs)}"
    if old["versions"].get("lotka") != new["versions"].get("lotka"):
        return f"it was made by lotka {old['versions'].get('lotka')}"
    return None
