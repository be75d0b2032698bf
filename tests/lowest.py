"""``make test-lowest``: with the lowest versions that pyproject.toml allows, runs kernel tests and examples."""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SMALL_GUIDED_RUN = "--set=solver.kind=hrom", "--set=sampling.count=500", "--set=time.end=1"


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = [*project["dependencies"], *project["optional-dependencies"]["cluster"]]
    return [f"{found[1]}=={found[2]}" for line in declared if (found := re.match(r"([\w-]+)>=([\d.]+)", line))]


def main():
    with tempfile.TemporaryDirectory() as scratch:

        def call(program, *arguments):
            environment = os.environ | {"SPROM_KERNELS": f"{scratch}/kernels"}
            return subprocess.check_output([f"{scratch}/venv/bin/{program}", *arguments], cwd=scratch, env=environment)

        subprocess.run([sys.executable, "-m", "venv", f"{scratch}/venv"], check=True)
        call("pip", "install", "--quiet", "--no-compile", *lowest_versions(), "pytest", "hypothesis", ROOT)
        tests = (ROOT / "tests" / name for name in ("kernels", "runtime", "integrators/test_tiles.py"))
        print(call("pytest", "-q", "-p", "no:cacheprovider", *tests).decode())
        call("sprom", "init", "quickstart")
        quickstart = json.loads(call("sprom", "run", "quickstart.yaml", "--json"))
        call("sprom", "init", "birefringent_fibre")
        call("sprom", "sweep", "birefringent_fibre.yaml", *SMALL_GUIDED_RUN, "--set=sampling.seed=0,1", "--workers=2")
        call("sprom", "plot", "birefringent_fibre-seed_0")
    print(f"E = {quickstart['error']:.1e} with", *lowest_versions())
    sys.exit(not quickstart["error"] < 1e-2)


if __name__ == "__main__":
    main()
