"""The commands. Each passes its flags to the library's function of the same meaning."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import lotka
from ecology.basics.errors import ModelError
from ecology.basics.progress import closed_by
from lotka._cli import options as o
from lotka._cli.printing import print_json, print_lines, print_rows, print_tables
from lotka._terminal import showing_progress


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if name != "sweep" and any(word.partition("=")[0] == "--vary" for word in rest):
            raise ModelError(f"--vary: `lotka {name}` takes one model. For many values, use `lotka sweep`")
        if command:
            _hide_types(command, ctx)
        return name, command, rest

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self, ctx)
        super().format_help(ctx, formatter)


def _hide_types(command: Any, ctx: Any) -> None:
    """Some versions of Typer show <bool> after a switch, as if it took a value."""
    for one in command.get_params(ctx):
        if getattr(one, "is_flag", False):
            one.metavar = ""


cli = typer.Typer(
    cls=_Commands,
    help="Exact simulation of finite populations, beside their Lotka-Volterra limit.",
    epilog="Exit status: 0 done, 1 a comparison found a difference, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_DRAWING = 8.0  # seconds, roughly, for a comparison's figures


class Differs(SystemExit):
    """The one exit that may have the status 1."""


@contextmanager
def _working() -> Iterator[None]:
    """Progress, and whatever a library prints meanwhile, go to standard error."""
    with redirect_stdout(sys.stderr), showing_progress(o.as_flag):
        yield


def _version(asked: bool) -> None:
    if asked:
        print(f"lotka {lotka.__version__}")
        raise typer.Exit


@cli.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


def _load(model: str, changes: list[str] | None) -> "lotka.Community":
    return lotka.load(model, changes=o.pairs(changes, "--set"))


def _experiment(command: str, function: str, flags: dict[str, Any]) -> Any:
    model, changes, as_json = (flags.pop(name) for name in ("model", "changes", "json"))
    community = _load(model, changes)
    given, out = o.arguments(flags, community.groups), flags["out"]
    with _working(), closed_by(_DRAWING if out and function == "compare" else 0.0) as last_stage:
        if function == "solve":
            result = lotka.solve(
                community, **{k: v for k, v in given.items() if k not in ("out", "overwrite")}
            )
            if out:
                result.save(out, overwrite=flags["overwrite"])
        else:
            result = getattr(lotka, function)(community, **given)
        if out:
            with last_stage():
                page = lotka.report(
                    result, out, command=o.spelt(command, model, changes, flags, result.arguments)
                )
    if as_json:
        print_json(result._json())
    else:
        print_lines([community.name, *result._lines()])
        print_tables(result._tables())
        last = f"Report: {page}" if out else "Add --out FOLDER for the full tables, the figures and a report."
        print_lines(["", *result._footnotes(), last], style="dim")
    return result


@cli.command()
def presets(json: o.Json = False) -> None:
    """List the models that ship with lotka."""
    found = {name: lotka.load(name) for name in lotka.presets()}
    if json:
        print_json({name: one.to_dict() for name, one in found.items()})
    else:
        print_rows(["preset", "community"], ((name, one.name) for name, one in found.items()))


@cli.command()
def show(
    model: o.Model,
    changes: o.Set = None,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Follow the ODE for as long as lotka.predict does.")
    ] = False,
    json: o.Json = False,
) -> None:
    """Print a model's traits, equations and events, and what the theory predicts."""
    from ecology.describe.equations import equations, events
    from ecology.describe.remarks import remarks, tables

    community = _load(model, changes)
    written = [*equations(community), *remarks(community)]
    if not json:
        source = community.source and f"Source: {community.source}"
        print_lines(filter(None, [community.name, community.description, source]))
        start = f"t_start {community.t_start:.12g}, " * bool(community.t_start)
        print_lines([f"Defaults: size {community.size:g}, {start}t_end {community.t_end:.12g}."])
        print_tables(tables(community))
        print_lines(written, "Equations")
        if rows := events(community):
            print_lines([], "Events")
            print_rows(["cause", "what happens", "rate / size"], rows)
        sys.stdout.flush()
    with _working():
        from ode_reference.theory.prediction import Prediction

        prediction = Prediction(community, _brief=not thorough)
        lines, found, values = prediction._lines(), prediction._tables(), prediction._json()
    if json:
        print_json(
            {
                "model": community.to_dict(),
                "equations": written,
                "events": events(community),
                **values,
            }
        )
    else:
        print_lines(lines, "Theory")
        print_tables(found)


@cli.command()
def run(
    model: o.Model,
    changes: o.Set = None,
    size: o.Size = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    samples: o.Samples = None,
    times: o.Times = None,
    until: o.Until = None,
    threshold: o.Threshold = None,
    target: o.Target = None,
    cap: o.Cap = None,
    engine: o.Engine = None,
    life_histories: o.LifeHistories = False,
    first_replicate: o.FirstReplicate = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Simulate the individuals."""
    _experiment("run", "simulate", dict(locals()))


@cli.command()
def ode(
    model: o.Model,
    changes: o.Set = None,
    size: o.Size = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    samples: o.Samples = None,
    times: o.Times = None,
    seed: o.Seed = None,
    replicate: o.Replicate = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Solve the ODE."""
    _experiment("ode", "solve", dict(locals()))


@cli.command()
def compare(
    model: o.Model,
    changes: o.Set = None,
    sizes: o.Sizes = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    samples: o.Samples = None,
    reference: o.Reference = None,
    both_engines: o.BothEngines = None,
    cap: o.Cap = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Check that the individuals tend to the ODE as the size grows."""
    both_engines = out is not None if both_engines is None else both_engines
    if _experiment("compare", "compare", dict(locals())).verdict == "differs":
        raise Differs(1)


@cli.command()
def extinction(
    model: o.Model,
    changes: o.Set = None,
    of: o.Of = None,
    threshold: o.Threshold = None,
    target: o.Target = None,
    method: o.Method = None,
    size: o.Size = None,
    sizes: o.Sizes = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    tolerance: o.Tolerance = None,
    cap: o.Cap = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Study when a population is lost, and who goes first."""
    _experiment("extinction", "extinction", dict(locals()))


@cli.command()
def viable(
    model: o.Model,
    between: o.Between,
    key: o.Key = "size",
    risk: o.Risk = None,
    changes: o.Set = None,
    of: o.Of = None,
    threshold: o.Threshold = None,
    target: o.Target = None,
    method: o.Method = None,
    size: o.Size = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    tolerance: o.Tolerance = None,
    cap: o.Cap = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find the least viable size, or the greatest safe harvest."""
    _experiment("viable", "viable", dict(locals()))


@cli.command()
def sensitivity(
    model: o.Model,
    changes: o.Set = None,
    spread: o.Spread = None,
    of: o.Of = None,
    threshold: o.Threshold = None,
    target: o.Target = None,
    method: o.Method = None,
    size: o.Size = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    tolerance: o.Tolerance = None,
    cap: o.Cap = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Find how uncertain a risk is, and which parameters make it so."""
    _experiment("sensitivity", "sensitivity", dict(locals()))


@cli.command()
def fit(
    model: o.Model,
    data: o.Data,
    changes: o.Set = None,
    error: o.Error = None,
    time: o.Time = None,
    method: o.FitMethod = None,
    ess: o.Ess = None,
    particles: o.Particles = None,
    size: o.Size = None,
    t_start: o.TStart = None,
    cap: o.Cap = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Estimate the uncertain parameters from counts. With --out, write the model that goes on from them."""
    _experiment("fit", "fit", dict(locals()))


@cli.command()
def sweep(
    model: o.Model,
    vary: o.Vary,
    changes: o.Set = None,
    size: o.Size = None,
    t_start: o.TStart = None,
    t_end: o.TEnd = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    samples: o.Samples = None,
    times: o.Times = None,
    until: o.Until = None,
    of: o.Of = None,
    threshold: o.Threshold = None,
    target: o.Target = None,
    method: o.Method = None,
    tolerance: o.Tolerance = None,
    cap: o.Cap = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Repeat runs, or with --of an extinction study, over a grid of values."""
    _experiment("sweep", "sweep", dict(locals()))


@cli.command()
def export(
    model: o.Model,
    changes: o.Set = None,
    size: o.Size = None,
    out: o.OutFile = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a typed community as SBML."""
    text = lotka.export(
        _load(model, changes), out, size=None if size is None else o.number(size), overwrite=overwrite
    )
    print(f"Wrote {out}" if out else text)


@cli.command()
def app(
    model: o.Model = "classic",
    changes: o.Set = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on 127.0.0.1.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Watch the Mesa agents live, in a browser."""
    from lotka._app.server import serve

    serve(model, _load(model, changes), port, browser)
