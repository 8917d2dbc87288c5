"""Open a result folder."""

from typing import Any

from comparison.convergence.result import Comparison
from comparison.experiments.runs import Runs
from comparison.experiments.solution import Solution
from comparison.extinction.result import Study
from comparison.extinction.scaling import Scaling
from comparison.inference.result import Fit
from comparison.sensitivity.result import Sensitivity
from comparison.storage.folder import Folder
from comparison.sweeps.sweep import Sweep
from comparison.viability.result import Viability
from ecology.basics.errors import ModelError, shown

_KINDS: dict[str, Any] = {
    kind._kind: kind
    for kind in (Runs, Solution, Comparison, Study, Scaling, Sweep, Viability, Sensitivity, Fit)
}


def open(folder: Any) -> Any:
    """Read back what `save`, `out=` or `--out` wrote, as the same kind of result.

    A folder that is unfinished, damaged or from a newer release raises a `ModelError` that says so.
    """
    source = Folder(folder)
    manifest = source.manifest()
    if manifest["kind"] not in _KINDS:
        raise source.damaged(f"its kind, {shown(manifest['kind'])}, is not known")
    if not manifest["complete"]:
        raise ModelError(
            f"{source.path}: this experiment is unfinished. Run the same command again to finish it"
        )
    if faulty := source.faulty_files(manifest):
        raise source.damaged(f"{faulty[0]} is missing or changed. Running the same command again mends it")
    return _KINDS[manifest["kind"]]._read(source, manifest)
