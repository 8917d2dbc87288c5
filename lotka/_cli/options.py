"""The flags, and how their text becomes Python's arguments."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ecology.basics.errors import ModelError, shown


def _flag(help: str, metavar: str | None = None, *names: str, panel: str = "Experiment") -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel=panel)


Model = Annotated[str, Argument(help="A preset's name, or a model file.", show_default=False)]
Set = Annotated[
    list[str] | None,
    _flag("Override a key or a parameter, as in prey.growth=1.2 or K=5.", "KEY=VALUE", "--set"),
]
Vary = Annotated[list[str], _flag("Sweep a key or a parameter, as in prey.growth=0.8,1.0.", "KEY=A,B")]
Key = Annotated[str, Argument(help="What to vary: size, or a key as in --set.")]
Between = Annotated[str, _flag("The range to search, as in 10,5000.", "LOW,HIGH")]
Risk = Annotated[str | None, _flag("The greatest safe chance of a loss by --t-end. Default: 0.05.", "P")]
Spread = Annotated[str | None, _flag("Make each plain parameter uncertain by this share, as in 0.1.", "X")]
Size = Annotated[str | None, _flag("Individuals per unit of density. Default: the model's.", "N")]
Sizes = Annotated[str | None, _flag("A ladder of sizes, as in 100,1000,1e4.", "N,N")]
TStart = Annotated[str | None, _flag("When to start, as in 1990. Every time is on that clock.", "T")]
TEnd = Annotated[str | None, _flag("When to stop.", "T")]
Samples = Annotated[str | None, _flag("How many even output times.", "N")]
Times = Annotated[str | None, _flag("The output times, instead of --samples.", "T,T")]
Replicates = Annotated[str | None, _flag("How many runs.", "N")]
FirstReplicate = Annotated[str | None, _flag("The first run's number, to replay one alone.", "N")]
Replicate = Annotated[str | None, _flag("The run whose environment and parameters to take. Default: 0.", "N")]
Seed = Annotated[str | None, _flag("Repeats a result. Default: one is drawn and reported.", "N")]
Engine = Annotated[str | None, _flag("compiled (the default) or mesa.", "NAME")]
Cap = Annotated[str | None, _flag("The number of individuals past which a run has exploded.", "N")]
Until = Annotated[str | None, _flag("Stop a run at a loss: any, all, names, or a sum a+b.", "NAME,NAME")]
Of = Annotated[str | None, _flag("Whose extinction: any, all, names, or a sum a+b.", "NAME,NAME")]
Threshold = Annotated[str | None, _flag("Lost at this count or fewer, or at a share such as 10%.", "N")]
Target = Annotated[str | None, _flag("A run also ends once a candidate has this many.", "N")]
Method = Annotated[str | None, _flag("simulate (the default), exact or splitting.", "NAME")]
Data = Annotated[str, Argument(help="A CSV file of counts, with a row per time.", show_default=False)]
Error = Annotated[
    str | None, _flag("How the columns named as populations were observed, as in poisson.", "NAME")
]
Time = Annotated[str | None, _flag("The column of times, if it has an unusual title.", "TITLE")]
FitMethod = Annotated[str | None, _flag("auto (the default), exact, particles, linear_noise or ode.", "NAME")]
Ess = Annotated[str | None, _flag("How many effective draws. Default: 1000.", "N")]
Particles = Annotated[str | None, _flag("How many for each draw. Default: as many as needed.", "N")]
Tolerance = Annotated[str | None, _flag("The exact method's relative error. Default: 1e-6.", "X")]
Reference = Annotated[str | None, _flag("Another model, whose ODE is used instead.", "MODEL")]
LifeHistories = Annotated[
    bool, _flag("Keep a row for each individual, for --out or --json.", None, "--life-histories")
]
BothEngines = Annotated[
    bool | None,
    _flag("Add the Mesa agents at a small size. Default: with --out.", None, "--both-engines/--one-engine"),
]
Workers = Annotated[str | None, _flag("How many cores. Default: all that it may use.", "N", panel="Where")]
Scheduler = Annotated[str | None, _flag("Run on this Dask cluster.", "ADDRESS", panel="Where")]
Out = Annotated[
    Path | None, _flag("Write the tables, the figures and report.html here.", "FOLDER", panel="Where")
]
OutFile = Annotated[Path | None, _flag("The file to write. Default: standard output.", "FILE", panel="Where")]
Overwrite = Annotated[bool, _flag("Replace what --out holds.", None, "--overwrite", panel="Where")]
Json = Annotated[bool, _flag("Print the result alone, as JSON.", None, "--json", panel="Where")]

_TOKEN = re.compile(r"""(?<!\w)'[^']*'|"(?:\\.|[^"\\])*"|.""", re.S)  # quoted text, or one character
_NUMBERS = (
    "size",
    "t_start",
    "t_end",
    "samples",
    "replicate",
    "replicates",
    "first_replicate",
    "seed",
    "cap",
    "threshold",
    "target",
    "risk",
    "spread",
    "tolerance",
    "workers",
    "ess",
    "particles",
)


def as_flag(name: str) -> str:
    """The flag for one of Python's arguments."""
    return f"--{name.replace('_', '-')}"


def number(text: str) -> Any:
    """The number that the text spells, or else the text, for the library to refuse by name."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip()


def _value(text: str, depth: int = 0) -> Any:
    """A value as TOML spells it. Words and formulas need no quotes, even in a list."""
    from ecology.loading import parse_toml

    try:
        return parse_toml(f"value = {text}")["value"]
    except ModelError:
        text = text.strip()
    is_list = text.startswith("[") and text.endswith("]")
    return _values(text[1:-1], depth + 1) if is_list and depth < 2 else number(text)


def _values(text: str, depth: int = 0) -> list[Any]:
    """The values between the commas that are outside all brackets and quotes."""
    pieces, opened = [""], 0
    for token in _TOKEN.findall(text):
        opened += (token in "([{") - (token in ")]}")
        if token == "," and not opened:
            pieces.append("")
        else:
            pieces[-1] += token
    return [_value(piece, depth) for piece in (pieces if pieces[-1].strip() else pieces[:-1])]


def pairs(texts: list[str] | None, flag: str) -> dict[str, Any]:
    """The keys and values of --set or --vary."""
    found: dict[str, Any] = {}
    for text in texts or ():
        key, equals, value = map(str.strip, text.partition("="))
        if not equals or key in found:
            raise ModelError(f"{flag}: got {shown(text)}, but it must be KEY=VALUE, and name each key once")
        found[key] = _values(value) if flag == "--vary" else _value(value)
    return found


def arguments(flags: dict[str, Any], groups: Any) -> dict[str, Any]:
    """The flags that were given, as the library's arguments. `groups` are the community's names."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name, text in given.items():
        if name in _NUMBERS:
            given[name] = number(text)
        elif name in ("sizes", "times", "between"):
            given[name] = [number(one) for one in text.split(",")]
        elif name in ("of", "until") and "," in text and text not in groups:
            given[name] = [one.strip() for one in text.split(",")]
        elif name == "vary":
            given[name] = pairs(text, "--vary")
    return given


def spelt(
    command: str, model: str, changes: list[str] | None, flags: dict[str, Any], used: dict[str, Any]
) -> str:
    """The command that repeats a result, with the defaults and the seed that it `used` written out."""

    def word(value: Any) -> str:
        if isinstance(value, list):
            return ",".join(map(word, value))
        return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)

    words = ["lotka", command, model, *(one for change in changes or () for one in ("--set", change))]
    for name, given in flags.items():
        flag, value = as_flag(name), given if name in ("reference", "spread") else used.get(name)
        if name in ("key", "data"):
            words.insert(3, given)
        elif name == "vary":
            words += [one for text in given for one in (flag, text)]
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False and (value != 0 or given or name in ("seed", "t_end")):
            words += [flag, word(value)]
    return shlex.join(words)
