"""Print the table. Name some parts to run only those: `python -m benchmarks peers`."""

import platform
import sys
from importlib.metadata import version

from benchmarks import scaling, speed

PARTS = {
    "peers": speed.against_peers,
    "growth": scaling.growth,
    "memory": scaling.memory,
    "starts": scaling.starts,
}

packages = ", ".join(
    f"{name} {version(name)}" for name in ("numba", "mesa", "rebop", "libroadrunner", "gillespy2")
)
print(f"Python {platform.python_version()}, {packages}\n\n| work | measured | target |\n|---|---|---|")
for name in sys.argv[1:] or PARTS:
    for row in PARTS[name]():
        print(f"| {' | '.join(row)} |", flush=True)
