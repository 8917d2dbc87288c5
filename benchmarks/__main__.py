"""Print the table. Name some parts to run only those: `python -m benchmarks small large`."""

import platform
import sys
from importlib.metadata import version

from benchmarks import (
    ages,
    calibration,
    coverage,
    fitting,
    laws,
    pulses,
    scaling,
    sensitivity,
    speed,
    viability,
)

PARTS = {
    "small": speed.small_populations,
    "large": speed.large_populations,
    "ourselves": speed.against_ourselves,
    "process": speed.one_process,
    "matrices": pulses.matrices,
    "ages": ages.ages,
    "fitting": fitting.fitting,
    "growth": scaling.growth,
    "memory": scaling.memory,
    "interruption": scaling.interruption,
    "starts": scaling.starts,
    "coverage": coverage.splitting,
    "laws": laws.known_laws,
    "sensitivity": sensitivity.coverage,
    "viability": viability.coverage,
    "calibration": calibration.calibration,
}

packages = ", ".join(
    f"{name} {version(name)}" for name in ("numba", "mesa", "rebop", "libroadrunner", "gillespy2")
)
print(f"Python {platform.python_version()}, {packages}\n\n| work | measured |\n|---|---|")
for name in sys.argv[1:] or PARTS:
    for row in PARTS[name]():
        print(f"| {' | '.join(row)} |", flush=True)
