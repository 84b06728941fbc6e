"""One problem of a batch, and the small forms in which it and its answer travel."""

import pickle
from collections.abc import Mapping, Sequence
from typing import Any

from bessmat.problem import Problem
from bessmat.schedule import Schedule

Outcome = Schedule | Exception
Answer = dict[str, Any] | Exception

# Enough work to hide the cost of a message, and little enough to share out evenly.
_STEPS_PER_PARCEL = 1000


class Job:
    """A problem as it was when handed in, whatever updates follow."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._task = problem, problem._layout.task
        self.steps = self._task.site.steps

    def solve(self, options: Mapping[str, Any]) -> Outcome:
        try:
            with self._problem._lock:
                if self._problem._layout.task is self._task:
                    return self._problem.solve(**options)
            return Problem(self._task).solve(**options)
        except Exception as error:
            return error

    def outcome_of(self, answer: Answer) -> Outcome:
        if isinstance(answer, Exception):
            return answer
        schedule = Schedule()
        schedule.__setstate__(answer | {"_task": self._task})
        return schedule


def parcel_size(job: Job, most: int) -> int:
    """Return how many jobs like this one go in one message."""
    return max(min(_STEPS_PER_PARCEL // job.steps, most), 1)


def pack(jobs: Sequence[Job], options: Mapping[str, Any]) -> bytes:
    """Plain bytes pass through any executor, and what the jobs share is in them only once."""
    return pickle.dumps(([job._task for job in jobs], options), pickle.HIGHEST_PROTOCOL)


def solve_parcel(parcel: bytes) -> list[Answer]:
    """Run in a worker. The descriptions do not travel back, as the sender still has them."""
    tasks, options = pickle.loads(parcel)
    answers: list[Answer] = []
    for task in tasks:
        try:
            state = Problem(task).solve(**options).__getstate__()
        except Exception as error:
            answers.append(error)
        else:
            answers.append(state | {"_task": None})
    return answers
