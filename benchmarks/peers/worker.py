"""Time one entry in this interpreter: `python -m benchmarks.peers.worker JOB RESULT`."""

import importlib
import importlib.metadata
import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers.case import Case, Outcome, Work

_ENOUGH_S = 0.4


def memory_mb(peak: bool) -> float:
    """Return this process's resident memory; without Linux's /proc, always its peak."""
    status = Path("/proc/self/status")
    if status.exists():
        # getrusage would count the peak of the process that started this one.
        return int(status.read_text().split("VmHWM:" if peak else "VmRSS:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda v: vars(v) if isinstance(v, Case) else v.tolist())


def _timed(entry: Callable[[Case], Work], fields: dict[str, Any], runs: int) -> Outcome:
    """Return the median time of that many runs, or of fewer where they are slow."""
    fields["price_per_mwh"] = np.array(fields["price_per_mwh"])
    fields["site"] = {
        k: np.array(v) if isinstance(v, list) else v for k, v in fields["site"].items()
    }
    work = entry(Case(**fields))
    times_s: list[float] = []
    proved = True
    while len(times_s) < runs and sum(times_s) < _ENOUGH_S:
        began_s = time.perf_counter()
        outcome = work()
        times_s.append(time.perf_counter() - began_s)
        proved &= outcome.get("proved", True)
    return outcome | {"time_s": statistics.median(times_s), "proved": proved}


def main(job_path: str, result_path: str) -> None:
    job = json.loads(Path(job_path).read_text())
    result: dict[str, Any]
    try:
        versions = {name: importlib.metadata.version(name) for name in job["packages"]}
    except importlib.metadata.PackageNotFoundError as error:
        result = {"absent": f"{error.name} is not installed"}
    else:
        module, name = job["entry"].split(".")
        entry = getattr(importlib.import_module(f"benchmarks.peers.entrants.{module}"), name)
        for _ in range(2):  # Compiling can use up the time limit before every kernel is reached.
            _timed(entry, job["warm_up"], runs=1)
        outcomes = [_timed(entry, case, job["runs"]) for case in job["cases"]]
        result = {"outcomes": outcomes, "versions": versions, "peak_mb": memory_mb(peak=True)}
    Path(result_path).write_text(as_json(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
