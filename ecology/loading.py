"""Find a model, by preset name, path or dict, and read it."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

from ecology.ages.founders import initial_ages
from ecology.basics.errors import ModelError, quoted, shown, unknown, warn
from ecology.basics.values import keyed
from ecology.community import Community
from ecology.files.ages import home_made_ages
from ecology.files.assembly import Document, assemble
from ecology.files.changes import change
from ecology.files.resolve import resolve
from ecology.files.text import read_text
from ecology.process.process import process_of

Model = Community | str | os.PathLike[str] | Mapping[str, Any]

_PRESETS = Path(__file__).parent / "presets"


def presets() -> list[str]:
    """The names of the models that ship with lotka."""
    return list(_preset_names())


@cache
def _preset_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _PRESETS.glob("*.toml")))


@cache
def _preset(name: str) -> Community:
    """Reading one takes longer than a small run."""
    return _read(_PRESETS / f"{name}.toml")


def load(model: Model, *, changes: Mapping[str, Any] | None = None) -> Community:
    """Read a community from a preset's name, a TOML file's path, or a dict shaped like the file.

    `changes` overrides keys, as in `{"prey.growth": 1.2, "prey.kiwi.initial": 0.5, "size": 100}`.
    Bad input raises `ModelError`.
    """
    changes = keyed(changes)
    if changes is not None and not isinstance(changes, Mapping):
        raise ModelError(f"changes: got {shown(changes)}, but it must be a dict of keys and values")
    if isinstance(model, Community):
        community = model
    elif isinstance(model, Mapping):
        community = _build(model, Path())
    elif isinstance(model, str | os.PathLike):
        community = _preset(model) if model in _preset_names() else _read(_locate(model))
    else:
        raise ModelError(f"model: got {shown(model)}, but it must be a preset's name, a path or a dict")
    known = _negative_growth(model) if isinstance(model, Community) else {}
    if changes:
        document = _document(community).as_given()
        for key, value in changes.items():
            change(document, key, value)
        community = _build(document, Path())
    if (negative := _negative_growth(community)).items() - known.items():
        warn(
            f"the growth of {quoted(list(negative))} is negative. It is taken as a net rate: "
            "the loss is added to `mortality`, and `growth` is 0"
        )
    told = model.always_missed if isinstance(model, Community) else []
    if missed := [f"interventions.{at + 1}" for at in community.always_missed if at not in told]:
        warn(f"{quoted(missed)} will never happen: the time is before t_start, {community.t_start:.12g}")
    if traits := home_made_ages(community) if not isinstance(model, Community) else []:
        warn(
            f"{quoted(traits)} reads t, and is then subtracted from t. A formula is always read at the "
            "present time, so it cannot remember a birth. Write `age` or `time_in_type`: see "
            "docs/guides/age.md"
        )
    return community


def starting(model: Model, t_start: Any) -> Community:
    """The community, on a clock that starts at `t_start` if that is given."""
    return load(model, changes=None if t_start is None else {"t_start": t_start})


def _document(community: Community) -> Document:
    return cast(Document, community.document)


def _negative_growth(community: Community) -> dict[str, float]:
    """The populations whose growth was given as a negative net rate, each with that rate."""
    net = _document(community).net
    return {
        name: rate
        for species in community.species
        if species.name in net
        for name, rate in zip(species.populations, net[species.name]["growth"], strict=True)
        if not isinstance(rate, str) and rate < 0
    }


def _locate(model: str | os.PathLike[str]) -> Path:
    path = Path(model)
    if not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise ModelError(f"no such file, and an {unknown('preset', str(model), presets())}")
    return path


def _read(path: Path) -> Community:
    text = read_text(path)
    try:
        document = parse_toml(text)
        document.setdefault("name", "".join(filter(str.isprintable, path.stem)))
        return _build(document, path.parent)
    except ModelError as error:
        raise ModelError(f"{path.name}: {error}") from None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, quoting the line at fault."""
    # tomllib takes time and memory quadratic in the depth of a dotted key.
    if re.search(r"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""", text, re.M):
        raise ModelError("not a model: a key is nested too deeply")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ModelError("not a model: its lists are nested too deeply") from None
    except ValueError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip(" \t\r") if at else ""
        hint = ""
        if unseen := re.search("[\u00a0\u2000-\u200d\u202f\u2060\u3000\ufeff]", line.partition("#")[0]):
            kind = unicodedata.name(unseen[0]).lower()
            hint = f". This line has a {kind}, which often comes with pasted text. Type the line again"
        elif re.search(r"=\s*-?\d+,\d", line):
            hint = ". Write numbers with a decimal point and no thousands separator"
        elif re.search("[“”‘’]", line):
            hint = '. Use straight quotes (")'
        elif re.fullmatch(r"""[^="']+=[^="']*[A-Za-z*/^(][^="']*""", line.partition("#")[0]):
            hint = '. A formula or a name goes in quotes, as in growth = "2 * r"'
        raise ModelError(f"not valid TOML: {error}{': ' + shown(line) if line else ''}{hint}") from None


def _build(given: Mapping[str, Any], folder: Path) -> Community:
    community = resolve(assemble(given, folder))
    if community.has_clocks:
        initial_ages(community, community.size)  # which refuses stable ages that do not exist
    if community.uncertainty:
        process_of(community, community.size).check_distributions()
    return community
