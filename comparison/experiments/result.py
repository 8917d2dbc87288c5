"""What every result can do: show itself, save itself, and come back from its folder."""

import dataclasses
import html
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from abm.job import Job
from comparison.experiments.path_tables import MOST_CHANGES, changes, has_world, path_tables
from comparison.storage.files import as_csv, digest, plain, read_parquet, write_bytes, write_parquet
from comparison.storage.folder import CHUNK_TABLES, Folder, Manifest, versions
from comparison.storage.parts import Part, StoredPart, store
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, quoted
from ecology.community import Community
from ecology.describe.surroundings import breeders
from ecology.loading import load
from ecology.rates.course import PathKey

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from comparison.figures.environment import Backdrop

_GIVEN = ("community", "arguments")


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """A subclass's public fields are what its folder holds: tables as Parquet, and the rest as JSON."""

    _kind: ClassVar[str]

    community: Community
    arguments: dict[str, Any]  # what was asked, with the defaults filled in
    summary: pd.DataFrame
    _parts: list[Part] = field(default_factory=list)
    _versions: dict[str, str] = field(default_factory=versions)  # that made it, as in its manifest

    @property
    def _is_current(self) -> bool:
        """Whether this version of lotka made it. Another may draw other histories from the same seed."""
        return self._versions.get("lotka") == versions()["lotka"]

    @property
    def _as_asked(self) -> Community:
        """The model that was given."""
        return self.community

    @property
    def seed(self) -> int | None:
        """The seed that repeats it; None if nothing was drawn."""
        return self.arguments.get("seed")

    @property
    def _organism_caveat(self) -> str:
        """What goes with the ODE and the equations, if a user's class made the runs."""
        name = (self.arguments.get("organism") or "").partition(" ")[0].rpartition(".")[2]
        return name and f"The class {name} may change the rates. The ODE is that of the model file alone."

    def _with_caveat(self, note: str) -> str:
        return f"{note}\n{self._organism_caveat}".strip()

    def to_frame(self) -> pd.DataFrame:
        """The result as one tidy table."""
        return self.summary.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main figure on `ax`, or on a new figure, and return the axes."""
        return self._on(ax, self._draw)

    def save(self, folder: Any, *, overwrite: bool = False) -> None:
        """Write a folder that `lotka.open` reads. One that holds anything else needs `overwrite`."""
        target = Folder(folder)
        is_source = any(
            isinstance(part, StoredPart) and part.folder.resolve() == target.path.resolve()
            for part in self._parts[:1]
        )
        with target.locked(overwrite):
            manifest = self._claim(target, overwrite and not is_source)
            if not manifest["complete"]:
                self._write(target, manifest, [store(part, target.path) for part in self._saved_parts()])

    def _claim(self, folder: Folder, overwrite: bool) -> Manifest:
        model = self._as_asked.to_dict()
        return folder.claim(self._kind, model, self.arguments, overwrite, False, self._versions)

    @staticmethod
    def _on(ax: "Axes | None", draw: Callable[["Axes"], None]) -> "Axes":
        if ax is not None:
            draw(ax)
            return ax
        from matplotlib import pyplot

        from comparison.figures.environment import extra_height

        page, new = pyplot.subplots(figsize=(7, 4), layout="constrained")
        draw(new)
        page.set_size_inches(7, 4 + extra_height(new))
        return new

    def _world(self, path: PathKey, times: Floats, whose: str = "") -> "Backdrop | None":
        """The path that a figure shows under the populations. Another version may have drawn another."""
        from comparison.figures.environment import Backdrop

        community, is_random = self.community, self.community.is_random
        if not has_world(community) or (is_random and not self._is_current):
            return None
        t_end = float(times[-1])
        notes = [f"the path of replicate {path[1]}, seed {path[0]}{whose}"] * is_random
        notes += [f"its first {MOST_CHANGES:,} changes"] * (
            len(changes(community, path, t_end)) == MOST_CHANGES
        )
        return Backdrop(
            *path_tables(community, path, float(times[0]), t_end),
            "; ".join(notes),
            path if is_random else None,
        )

    def _draw(self, ax: "Axes") -> None:
        raise NotImplementedError

    def _lines(self) -> list[str]:
        """The result in plain words."""
        raise NotImplementedError

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables that are short enough to print."""
        return {"summary": self.summary}

    def _footnotes(self) -> list[str]:
        """What is printed after the tables, with less weight."""
        return list(breeders(self.community))

    def _saved_parts(self) -> list[Part]:
        return self._parts

    def _values(self) -> dict[str, Any]:
        names = [
            one.name for one in dataclasses.fields(self) if one.name not in _GIVEN and one.name[0] != "_"
        ]
        return {name: getattr(self, name) for name in names}

    def _json(self) -> dict[str, Any]:
        return {"seed": self.seed, "arguments": self.arguments, **self._values()}

    def _copies(self) -> dict[str, bytes]:
        """The files of its folder that are for people, and are never read back."""
        return {
            "summary.csv": as_csv(self.summary.reset_index() if self.summary.index.name else self.summary)
        }

    def _write(self, folder: Folder, manifest: Manifest, parts: list[Any]) -> None:
        """Finish a folder whose parts are in it already."""
        values, tables = {}, {}
        for name, value in self._values().items():
            if isinstance(value, pd.DataFrame):
                tables[name] = value.index.name
                write_parquet(
                    folder.path / f"{name}.parquet", value.reset_index() if value.index.name else value
                )
            else:
                values[name] = plain(value, spell=True)
        for name, data in (copies := self._copies()).items():
            write_bytes(folder.path / name, data)
        names = [f"{table}/{part.name}" for table in CHUNK_TABLES for part in parts]
        names += [*copies, *(f"{name}.parquet" for name in tables)]
        files = {name: digest(folder.path / name) for name in names if (folder.path / name).exists()}
        folder.write_manifest(
            manifest | {"complete": True, "values": values, "tables": tables, "files": files}
        )

    @classmethod
    def _read(cls, folder: Folder, manifest: Manifest) -> Self:
        fields, values = {one.name: str(one.type) for one in dataclasses.fields(cls)}, {}
        try:
            for name, value in manifest["values"].items():
                values[name] = _revived(value, "float" in fields[name])
            for name, index in manifest["tables"].items():
                if f"{name}.parquet" not in manifest["files"]:
                    raise KeyError(name)
                table = read_parquet(folder.path / f"{name}.parquet")
                values[name] = table.set_index(index) if index else table
            names = sorted(
                name.partition("/")[2] for name in manifest["files"] if name.startswith("replicates/")
            )
            parts: list[Part] = [StoredPart(folder.path, name) for name in names]
            return cls(
                community=load(manifest["model"]),
                arguments=manifest["arguments"],
                _parts=parts,
                _versions=manifest["versions"],
                **values,
            )
        except (ModelError, LookupError, TypeError, ValueError, AttributeError) as error:
            raise folder.damaged(f"its description does not fit its tables ({error})") from None

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *self._footnotes()])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())
        text += "".join(table.to_html(max_rows=24, index=False) for table in self._tables().values())
        return text + "".join(f"<p><small>{html.escape(line)}</small></p>" for line in self._footnotes())


def labelled_array(name: str, values: Any, **axes: Any) -> "xr.DataArray":
    import xarray as xr

    axes = {axis: labels if hasattr(labels, "dtype") else list(labels) for axis, labels in axes.items()}
    return xr.DataArray(values.reshape([*map(len, axes.values())]), axes, tuple(axes), name=name)


def parameter_table(job: Job, first: int, count: int) -> pd.DataFrame:
    """What so many replicates drew. With no uncertain parameters it is empty."""
    if not (uncertainty := job.community.uncertainty):
        return pd.DataFrame()
    index = pd.RangeIndex(first, first + count, name="replicate")
    names = [f"parameters.{name}" if name == index.name else name for name in uncertainty.names]
    return pd.DataFrame(job.draws(first, count), index, names)


def describe_uncertainty(community: Community) -> list[str]:
    """A line for a result that averages over uncertain parameters, if there are any."""
    if not community.uncertainty:
        return []
    return [f"This is averaged over the uncertain parameters {quoted(community.uncertainty.names)}."]


def _revived(value: Any, is_float: bool) -> Any:
    if isinstance(value, list):
        return tuple(_revived(one, is_float) for one in value)
    return float(value) if is_float else value


def written_number(value: float) -> str:
    """A number to four digits, with separators where it is whole."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}"


def written_time(t: float, t_start: float, digits: int = 4) -> str:
    """A time on the clock, with so many digits of the time since the start: 1993.25, not 1,993."""
    if not (t_start and math.isfinite(t)):
        return written_number(t) if digits == 4 else f"{t:.{digits}g}"
    since = abs(t - t_start) or 1e-6
    return f"{round(t, digits - 1 - math.floor(math.log10(since))):.{15 if since < 1e10 else digits}g}"


def with_times_written(table: pd.DataFrame, columns: Iterable[str], t_start: Any) -> pd.DataFrame:
    """A table to print, whose `columns`, where it has them, are times. Each row may have its own start."""
    starts, table = pd.Series(t_start, table.index), table.copy()
    for name in table.columns.intersection(list(columns) if starts.any() else []):
        pairs = zip(table[name], starts, strict=True)
        table[name] = ["" if math.isnan(t) else written_time(t, start) for t, start in pairs]
    return table


def at_size(size: float, after: str = "") -> str:
    """Words to follow a noun. At size 1 a model is in individuals, and the size needs no mention."""
    return f" at size {written_number(size)}{after}" * (size != 1)


def spanned(t_start: float, t_end: float) -> str:
    return f"from t = {t_start:.12g} to {t_end:.12g}" if t_start else f"to t = {t_end:.12g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe_levels(given: dict[str, Any]) -> list[str]:
    """A line on the threshold and the target, if there is either."""
    threshold, target, sentences = given.get("threshold"), given.get("target"), []
    if threshold:
        level = f"{threshold.strip()} of the start" if isinstance(threshold, str) else f"{threshold:,.0f}"
        sentences.append(f"A loss is a fall to {level} or fewer.")
    if target is not None:
        sentences.append(f"A run also ends at the target of {target:,.0f} or more.")
    return [" ".join(sentences)] * bool(sentences)


def describe_counts(community: Community) -> list[str]:
    """A line on the species whose start does not follow the size, for a result that varies it."""
    names = [one.name for one in community.species if one.start_is_count and one.start.any()]
    line = (
        f"The start of {quoted(names)} is a `count`, the same at every size. `initial` would follow the size."
    )
    return [line] * bool(names and not community.reading.size)
