"""Write a result's figures and its one self-contained page."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from comparison.experiments.result import Result
from comparison.figures.environment import extra_height
from comparison.storage.files import write_bytes
from comparison.storage.folder import Folder
from ecology.basics.errors import ModelError, shown
from ecology.basics.progress import report as tell
from ecology.basics.progress import shares, stage
from ecology.describe.equations import equations
from ecology.describe.remarks import remarks, tables
from ecology.rates.quadrature import order_within
from lotka._gallery import Picture, life_cycles, pictures
from lotka._tables import as_cells
from ode_reference.theory.prediction import recognise
from ode_reference.theory.terms import Terms

_MOST_ROWS = 200
_TASK, _PREPARING = "Drawing the figures", 0.1  # the share of it in which their curves are computed
_FUNCTIONS = {"runs": "simulate", "solution": "solve", "comparison": "compare", "scaling": "extinction"}


def report(result: Any, folder: Any, *, command: str | None = None, overwrite: bool = False) -> Path:
    """Save a result with its figures (PNG and PDF) and `report.html`, and return that page's path.

    The page gives `command` as the way to repeat the result, or else the Python call.
    """
    if not isinstance(result, Result):
        raise ModelError(f"result: got {shown(result)}, but it must be what a simulation or a study returned")
    result.save(folder, overwrite=overwrite)
    target, files, figures = Folder(folder), dict[str, bytes](), []
    with stage((0.0, _PREPARING), _TASK):
        drawn = [*pictures(result), *life_cycles(result._as_asked)]
    for picture, share in zip(drawn, shares([1.0] * len(drawn)), strict=True):
        with stage((_PREPARING, 1.0), _TASK), stage(share):
            tell(_TASK, 0.0)
            images = _render(picture)
        files |= {f"figures/{picture.name}.{kind}": image for kind, image in images.items()}
        figures.append((picture, base64.b64encode(images["png"]).decode()))
    with target.locked(overwrite=False):
        manifest = result._claim(target, overwrite=False)
        files["report.html"] = _page(result, figures, command or _python_call(result)).encode()
        target.write_manifest(manifest | {"report": list(files)})
        for name, data in files.items():
            write_bytes(target.path / name, data)
    return target.path / "report.html"


def laid_out(picture: Picture) -> Figure:
    count = len(picture.panels)
    figure = Figure(figsize=(7.2, 3.6 if count == 1 else 2.8 * count), layout="constrained")
    axes = figure.subplots(count, sharey=picture.one_scale, squeeze=False)[:, 0]
    for ax, panel in zip(axes, picture.panels, strict=True):
        panel(ax)
    figure.set_figheight(figure.get_figheight() + sum(map(extra_height, axes)))
    return figure


def _render(picture: Picture) -> dict[str, bytes]:
    # Journals ask for TrueType fonts, and a user's own settings must not send names through TeX.
    with matplotlib.rc_context({"pdf.fonttype": 42, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, images = laid_out(picture), {}
        for kind in ("png", "pdf"):
            figure.savefig(image := io.BytesIO(), format=kind, dpi=200)
            figure.set_layout_engine("none")
            images[kind] = image.getvalue()
    return images


def _python_call(result: Result) -> str:
    given = {
        name: value for name, value in result.arguments.items() if value is not None and value is not False
    }
    shown = [
        f"{name}={value.split()[0] if name == 'organism' else repr(value)}"
        for name, value in given.items()
        if name != "digest"
    ]
    function = _FUNCTIONS.get(result._kind, result._kind)
    model = "community" if function != "fit" else "model" if "data" in given else "model, data"
    return f"lotka.{function}(lotka.open(folder).{model}, {', '.join(shown)})"


def _page(result: Result, figures: list[Any], command: str) -> str:
    community = result._as_asked
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lotka"),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("report.html").render(
        community=community,
        lines=result._lines(),
        footnotes=result._footnotes(),
        caveat=result._organism_caveat,
        varied=list(result.arguments.get("vary") or filter(None, [result.arguments.get("key")])),
        verdict=getattr(result, "verdict", ""),
        figures=figures,
        tables=[as_cells(title, table, _MOST_ROWS) for title, table in result._tables().items()],
        values=[as_cells(title, table, _MOST_ROWS) for title, table in tables(community).items()],
        equations=[*equations(community), *remarks(community)],
        theory=recognise(Terms(community)) if order_within(community, 0, most=2) > 1 else None,
        command=command,
        seed=result.seed,
        versions=result._versions,
        is_current=result._is_current,
    )
