"""Run the kernels over a stage, growing their buffers as needed."""

import math
from collections.abc import Callable

import numpy as np

from bessmat._types import Floats, Ints
from bessmat.errors import SolverError
from bessmat.matrices.builder import Vectors
from bessmat.sweep.geometry import geometry_of
from bessmat.sweep.kernels import forward, records
from bessmat.sweep.kernels.backward import MOVE, backtrack
from bessmat.sweep.kernels.records import Envelope, Geometry, Index, Polygons, Records, Values
from bessmat.sweep.stage import Stage

_BUCKETS = 65
_FIRST_NODES = 4096
_FIRST_PIECES_PER_STEP = 48
# Beyond these a step is simplified more coarsely. The bound stays true, and memory near 400 MB.
_MOST_PIECES_PER_STEP, _MOST_PIECES = 20_000, 12_000_000
_MOST_NODES = 4_000_000
# Python regains control after about this many polygons, for Ctrl-C, the clock and progress.
_POLYGONS_PER_CALL = 60_000
_TIE_SHARE = 1e-3

Watch = Callable[[float], float]
"""Hears the share of a sweep that is done, and returns a factor on its tolerance from then on."""


class Sweep:
    """The least cost of each SoC after each step, from below.

    `bound` is a proved lower bound on the cost of the stage's columns; it is infinite when no SoC
    can be reached at the end of `failed_step`. The traced schedule costs at most `tolerance` per
    step more than the bound.
    """

    def __init__(self, stage: Stage, vectors: Vectors, tolerance: float, watch: Watch) -> None:
        self._stage, self.tolerance = stage, tolerance
        self._geometry = geometry_of(stage.storage.operating)
        self._polygons = _polygon_buffers(self._geometry, stage.regions.planes.shape[1])
        steps = len(stage.soc) - 1
        limits = np.stack([vectors.lower[stage.soc], vectors.upper[stage.soc]])
        room = min(steps * _FIRST_PIECES_PER_STEP, _MOST_PIECES) + 2 * _FIRST_NODES
        self._values = Values(np.empty(room, records.PIECE), np.zeros(steps + 2, dtype=np.int64))
        start_cost = vectors.cost[stage.soc[0]] * limits[:, 0]
        self._values.pieces[0] = (*limits[:, 0], *start_cost)
        self._values.first[1] = 1
        self.failed_step: int | None = 0 if limits[0, 0] > limits[1, 0] else None
        self.bound = math.inf if self.failed_step is not None else self._run(limits, watch)

    def _run(self, limits: Floats, watch: Watch) -> float:
        stage, steps = self._stage, limits.shape[1] - 1
        polygons_per_step = len(self._geometry.faces) * len(stage.regions.direction) / (3 * steps)
        chunk = math.ceil(_POLYGONS_PER_CALL / max(polygons_per_step, 1))
        index, envelope = _search_buffers(_FIRST_NODES)
        step, bound = 0, 0.0
        while step < steps:
            outcome, step, rise = forward.advance(
                self._geometry,
                stage.regions,
                stage.storage.soc_per_pu,
                limits,
                (step, min(step + chunk, steps)),
                self.tolerance * watch(step / steps),
                min(max(_MOST_PIECES // steps, 16), _MOST_PIECES_PER_STEP),
                self._values,
                (self._polygons, index, envelope),
            )
            bound += rise
            if outcome == forward.UNREACHABLE:
                self.failed_step = step
                return math.inf
            if outcome == forward.NEEDS_NODES:
                index, envelope = _search_buffers(4 * len(envelope.nodes))
            elif outcome == forward.NEEDS_PIECES:
                self._grow(step, steps, 2 * len(envelope.nodes))
        return bound

    def _grow(self, step: int, steps: int, least_more: int) -> None:
        used = int(self._values.first[step + 1])
        if used > 4 * _MOST_PIECES:
            raise _too_scattered()
        expected = min(int(1.3 * used * steps / (step + 1)), 8 * used)
        pieces = np.empty(expected + least_more, records.PIECE)
        pieces[:used] = self._values.pieces[:used]
        self._values = self._values._replace(pieces=pieces)

    def final_pieces(self) -> Records:
        """Return the last value function; its domain is every SoC that can be reached."""
        return self._values.pieces[self._values.first[-2] : self._values.first[-1]]

    def trace(self, x: Floats) -> Ints:
        """Write the best schedule into the battery's columns, and return its cells."""
        pieces, stage = self.final_pieces(), self._stage
        ends = np.concatenate([pieces["start"], pieces["end"]])
        best = np.argmin(np.concatenate([pieces["start_value"], pieces["end_value"]]))
        moves = np.empty(len(stage.soc) - 1, MOVE)
        if not backtrack(
            self._geometry,
            stage.regions,
            stage.storage.soc_per_pu,
            float(ends[best]),
            _TIE_SHARE * self.tolerance,
            self._values,
            self._polygons,
            moves,
        ):
            raise SolverError("the sweep lost its schedule to rounding; try method='milp'")
        stage.write(x, moves)
        return moves["cell"]


def _too_scattered() -> SolverError:
    return SolverError(
        "the reachable SoCs are too scattered to follow; give the map samples at more powers"
    )


def _search_buffers(nodes: int) -> tuple[Index, Envelope]:
    if nodes > _MOST_NODES:
        raise _too_scattered()
    first_piece, first_kink, buckets = np.empty((3, _BUCKETS), dtype=np.int64)
    return (
        Index(np.empty(2 * nodes), np.empty(2 * nodes, records.KINK), first_piece, first_kink),
        Envelope(np.empty(nodes, records.NODE), buckets, np.empty(1, records.ENVELOPE_STATE)),
    )


def _polygon_buffers(geometry: Geometry, planes: int) -> Polygons:
    cuts = len(geometry.solids) * planes
    solid_planes = geometry.solids["last_plane"] - geometry.solids["first_plane"]
    # Clipping a convex polygon adds one corner; rounding can add two.
    corners = int(max(geometry.faces["count"].max(), solid_planes.max(initial=0))) + 2 * planes + 8
    faces = len(geometry.faces) + cuts
    return Polygons(
        np.empty(len(geometry.vertices) + 2 * planes * faces + cuts * corners, records.VERTEX),
        np.empty(faces, records.FACE),
        np.empty(2 * corners, records.VERTEX),
        np.empty(2 * corners, records.VERTEX),
    )
