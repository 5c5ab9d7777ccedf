"""Walk over a mesh in a straight line: turn about each edge, step over cracks, and reflect at a rim."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled_in_place, inlined
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sheets.joins import (
    NONE,
    Numbers,
    Web,
    bridge,
    doubled_area,
    ends_of,
    frame_of,
    normals_across,
)
from chunkcpm.surfaces.vectors import (
    NO_TURN,
    Turn,
    Vector,
    cross,
    direction,
    inner,
    minus,
    moved,
    norm,
    put,
    row,
    scaled,
    then,
    turn_between,
    turned,
    undone,
)

_NUDGE = 1e-7
"""In cells. A walk starts this far inside its face, so that it passes a vertex on one side."""
_MOST_CROSSINGS, _MOST_STALLS, _STALL = 10_000, 16, 1e-4
_CROSSINGS_BETWEEN_LANDMARKS = 128
_RECENT_BENDS = 1024


class Ends(NamedTuple):
    faces: Numbers
    points: Points
    turns: NDArray[np.float64]
    """From the frame at the end to that at the start."""


class Walks(NamedTuple):
    stopped: Ends
    """Where each walk ends, if it stops at a rim."""
    mirrored: Ends
    conormals: Points
    """Of the first rim that the walk meets, in the frame of its start."""
    beyond: NDArray[np.float64]
    """How far beyond that rim the walk would have led; 0 if it meets none."""


def walk(
    web: Web,
    faces: Numbers,
    starts: Points,
    normals: Points,
    steps: Points,
    from_rim: NDArray[np.bool_],
    most_laps: int,
) -> Walks:
    """Take steps that are each square to their normal.

    Those `from_rim` go straight back, which is smooth along a jagged rim too. A walk that winds around a
    needle ends after `most_laps`, unless that is 0.
    """
    count = len(faces)
    stopped, mirrored = (Ends(np.empty_like(faces), np.empty((count, 3)), np.empty((count, 4))) for _ in "sm")
    walks = Walks(stopped, mirrored, np.zeros((count, 3)), np.zeros(count))
    recent = np.full((_RECENT_BENDS, 6), NONE, np.float64)
    _walk(web, faces, starts, normals, steps, from_rim, most_laps or _MOST_CROSSINGS, recent, walks)
    return walks


@compiled_in_place
def _walk(
    web: Web,
    faces: Numbers,
    starts: Points,
    normals: Points,
    steps: Points,
    from_rim: NDArray[np.bool_],
    most_laps: int,
    recent: NDArray[np.float64],
    out: Walks,
) -> None:
    for n in range(len(faces)):
        face, start, left, turn = np.int64(faces[n]), row(starts, n), row(steps, n), NO_TURN
        # Counted from the start, which keeps the nudge in a model far from the origin.
        at = scaled(_NUDGE * web.h, direction(_way_to_middle(web, face, start)))
        has_met_rim, stalls = from_rim[n], 0
        if has_met_rim:
            _end(out.stopped, n, face, start, turn)
            put(out.conormals, n, direction(left))
            out.beyond[n], left = norm(left), scaled(-1.0, left)
        normal, upright = row(normals, n), direction(doubled_area(web.vertices, web.faces, face))
        turn = turn_between(normal, scaled(math.copysign(1, inner(normal, upright)), upright))
        left = turned(turn, left)
        landmark, laps = np.int64(NONE), 0
        for crossing in range(_MOST_CROSSINGS):
            if crossing % _CROSSINGS_BETWEEN_LANDMARKS == 0:
                landmark, laps = face, 0
            elif face == landmark and (laps := laps + 1) == most_laps:
                break
            side, share = _way_out(web, face, start, at, left)
            # Two sides of a crooked crack may hand a walk back and forth.
            stalls = stalls + web.is_open[side] if share * norm(left) < _STALL * web.h else 0
            at, left = moved(at, share, left), scaled(1 - share, left)
            if side == NONE or stalls > _MOST_STALLS:
                break
            mate, gap, kept = np.int64(web.across[side]), (0.0, 0.0, 0.0), 1.0
            if web.is_open[side]:
                mate, gap = bridge(web, side, moved(start, 1.0, at))
                kept = max(1 - norm(gap) / max(norm(left), 1e-300), 0.0)
            if mate == NONE:
                outward = frame_of(web.vertices, web.faces, side)[1]
                if not has_met_rim:
                    _end(out.stopped, n, face, moved(start, 1.0, at), turn)
                    put(out.conormals, n, turned(undone(turn), outward))
                    out.beyond[n], has_met_rim = inner(left, outward), True
                left = moved(left, -2 * inner(left, outward), outward)
                continue
            bend = _bend(web, side, mate, recent)
            left = scaled(kept, turned(bend, left))
            face, at, turn = mate // 3, moved(at, 1.0, gap), then(turn, bend)
        _end(out.mirrored, n, face, moved(start, 1.0, at), turn)
        if not has_met_rim:
            _end(out.stopped, n, face, moved(start, 1.0, at), turn)


@inlined
def _bend(web: Web, side: int, mate: int, recent: NDArray[np.float64]) -> Turn:
    """Give the turn from a side's face into its mate's. Walks come in crowds, so `recent` keeps some."""
    known = recent[side & _RECENT_BENDS - 1]
    if known[0] != side or known[1] != mate:
        normal, onward = normals_across(web.vertices, web.faces, side, mate)
        known[0], known[1] = side, mate
        known[2], known[3], known[4], known[5] = turn_between(normal, onward)
    return known[2], known[3], known[4], known[5]


@inlined
def _way_to_middle(web: Web, face: int, point: Vector) -> Vector:
    way = 0.0, 0.0, 0.0
    for corner in range(3):
        way = moved(way, 1 / 3, minus(row(web.vertices, web.faces[face, corner]), point))
    return way


@inlined
def _way_out(web: Web, face: int, origin: Vector, at: Vector, step: Vector) -> tuple[int, float]:
    """The side by which a step leaves the face, or NONE, and the share of the step that lies before it."""
    exit, share, normal = NONE, 1.0, doubled_area(web.vertices, web.faces, face)
    for side in range(3 * face, 3 * face + 3):
        start, end = ends_of(web.vertices, web.faces, side)
        outward = cross(minus(end, start), normal)
        speed, room = inner(step, outward), max(inner(minus(minus(start, origin), at), outward), 0.0)
        if room < share * speed and speed > 1e-10 * norm(step) * norm(outward):
            exit, share = side, room / speed
    return exit, share


@inlined
def _end(ends: Ends, n: int, face: int, point: Vector, turn: Turn) -> None:
    ends.faces[n] = face
    put(ends.points, n, point)
    ends.turns[n, 0], ends.turns[n, 1], ends.turns[n, 2], ends.turns[n, 3] = undone(turn)
