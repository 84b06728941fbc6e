"""Run each entrant in a process, and a peer in an environment, of its own."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.peers.case import Case, Outcome
from benchmarks.peers.worker import as_json

ROOT = Path(__file__).parents[2]
# A warm cache includes Python's bytecode, which some environments forbid writing.
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
PEERS = {
    "energypylinear": ["energypylinear"],
    "pypsa": ["pypsa", "highspy"],
    "pyomo": ["pyomo", "highspy", "numpy"],
}


@dataclass
class Result:
    """One outcome for each case, or the reason why there are none."""

    outcomes: list[Outcome] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    peak_mb: float = 0.0
    absent: str = ""

    def __getitem__(self, name: str) -> np.ndarray:
        return np.array([outcome[name] for outcome in self.outcomes])


def _environment(peer: str) -> Path:
    return ROOT / ".venv-peers" / peer


def _python_of(peer: str) -> Path:
    return _environment(peer) / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def create_environment(peer: str) -> None:
    venv.create(_environment(peer), with_pip=True)
    install = [str(_python_of(peer)), "-m", "pip", "install", "--quiet", *PEERS[peer]]
    # If this fails pip says why, and the report names the peer as not installed.
    subprocess.run(install, check=False, stdout=sys.stderr)


class Runner:
    """A peer runs in the interpreter given for it, else its created environment, else this one."""

    def __init__(self, pythons: Mapping[str, str]) -> None:
        created = {peer: str(_python_of(peer)) for peer in PEERS if _python_of(peer).exists()}
        self._pythons = created | dict(pythons)
        self.versions: dict[str, str] = {}

    def run(
        self, entry: str, cases: Sequence[Case], warm_up: Case, runs: int = 3, jit: bool = True
    ) -> Result:
        peer = entry.split(".")[0].removeprefix("in_")
        python = self._pythons.get(peer, sys.executable)
        job = {"entry": entry, "cases": cases, "warm_up": warm_up, "runs": runs}
        job["packages"] = PEERS.get(peer, ["highspy", "numba"])
        with tempfile.TemporaryDirectory() as folder:
            job_path, result_path = Path(folder, "job.json"), Path(folder, "result.json")
            job_path.write_text(as_json(job))
            try:
                ended = subprocess.run(
                    [python, "-m", "benchmarks.peers.worker", job_path, result_path],
                    cwd=ROOT,
                    env=ENVIRONMENT | {"NUMBA_DISABLE_JIT": str(int(not jit))},
                    capture_output=True,
                    text=True,
                    check=False,
                )
            except OSError as error:
                return Result(absent=f"the interpreter for {peer} does not start: {error.strerror}")
            if ended.returncode:
                print(ended.stderr, file=sys.stderr)
                last_line = (ended.stderr.strip() or f"code {ended.returncode}").splitlines()[-1]
                return Result(absent=f"{entry} failed: {last_line}")
            result = Result(**json.loads(result_path.read_text()))
        self.versions = result.versions | self.versions
        return result
