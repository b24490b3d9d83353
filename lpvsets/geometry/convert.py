"""Checked floating-point conversion between inequalities and generators."""

from math import comb
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space as complement
from scipy.spatial import ConvexHull, QhullError

from lpvsets._tolerances import COMPUTED, RELATIVE, ROUNDOFF
from lpvsets._validation import Array, Indices, Mask
from lpvsets.errors import NumericalError, SizeLimitError
from lpvsets.geometry.frame import Frame, carry, frame_of, null_space, unit_rows
from lpvsets.solvers.lp import maximize

#: Largest worst-case result, by the upper bound theorem, of a conversion in more than six dimensions.
SIZE_LIMIT = 10**7
_BLOCK = 256
#: Round-off, relative to the size of a set, past which its vertices cannot be told apart.
_COARSEST = 1e-4


class Generators(NamedTuple):
    """The set conv(points) + cone(rays) + span(lines), one vector a row. No points means the empty set."""

    points: Array
    rays: Array
    lines: Array


def require_tractable(count: int, dim: int) -> None:
    """Refuse a conversion of `count` rows or points whose result may be too large to list."""
    if dim > 6 and count > dim:
        worst = comb(count - (dim + 1) // 2, dim // 2) + comb(count - dim // 2 - 1, (dim - 1) // 2)
        if worst > SIZE_LIMIT:
            raise SizeLimitError(
                f"converting {count} rows or points in {dim} dimensions may give more than {SIZE_LIMIT:,} vertices or "
                "facets; use support, contains, <=, - or preimage, which need no vertices"
            )


def hull(Y: Array, tolerance: float = RELATIVE) -> tuple[Array, Array, Indices]:
    """Facets ``N y <= c`` and extreme points of a full-dimensional cloud of unit size.

    Algorithm: Qhull gives a triangulated boundary. A plane is a facet if the points on it are not all on another
    plane, and a point is extreme if its facets are not all shared by another point.
    """
    if Y.shape[1] == 1:
        low, high = Y.argmin(), Y.argmax()
        return np.array([[-1.0], [1.0]]), np.array([-Y[low, 0], Y[high, 0]]), np.sort([low, high])
    require_tractable(*Y.shape)
    try:
        result = ConvexHull(Y)
    except QhullError as error:
        raise NumericalError(f"floating point cannot resolve this hull ({str(error).splitlines()[0]})") from None
    planes, plane_of = np.unique(result.equations, axis=0, return_inverse=True)
    distance = planes[:, :-1] @ Y.T + planes[:, -1:]
    touches = distance >= -tolerance
    closed = (result.neighbors >= 0).all() and touches[plane_of.reshape(-1, 1), result.simplices].all()
    if not closed or not distance.max() <= tolerance:
        raise NumericalError("floating point cannot resolve this hull: its boundary failed the check")
    facets = _maximal_rows(touches)
    corners = np.sort(result.vertices)
    corners = corners[_maximal_rows(touches[facets][:, corners].T)]
    return planes[facets, :-1], distance[facets].max(axis=1) - planes[facets, -1], corners


def _maximal_rows(member: Mask) -> Indices:
    """The rows whose set of columns is within no other row's; of equal rows, the first."""
    sets = member.astype(np.float32)
    count = sets.sum(axis=1)
    rank = count.astype(float) - np.arange(len(sets)) / len(sets)
    covered = np.zeros(len(sets), dtype=bool)
    for start in range(0, len(sets), _BLOCK):
        part = slice(start, start + _BLOCK)
        covered[part] = ((sets[part] @ sets.T == count[part, None]) & (rank > rank[part, None])).any(axis=1)
    return np.flatnonzero(~covered)


def generators_of(frame: Frame) -> Generators:
    """Vertices and rays are the facets of the polar; those through its origin are the rays."""
    size = frame.basis.shape[1]
    if size == 0:
        return Generators(frame.origin[None].copy(), frame.lines[:0], frame.lines)
    if frame.graininess > _COARSEST:
        raise NumericalError("floating point cannot resolve the vertices: the set is too thin for its position")
    polar = frame.G / frame.h[:, None]
    N, c, _ = hull(polar if frame.is_bounded else np.vstack([polar, np.zeros(size)]))
    is_ray = np.zeros(len(c), dtype=bool) if frame.is_bounded else c <= COMPUTED
    Y = N[~is_ray] / c[~is_ray, None]
    if not (Y @ polar.T).max() <= 1 + RELATIVE * np.abs(Y).max():
        raise NumericalError("floating point cannot resolve the vertices of this set")
    points = frame.origin + carry(Y, frame.basis.T)
    points[np.abs(points) <= frame.drift + COMPUTED * np.abs(frame.origin)] = 0.0
    key = np.round((points - frame.origin) / (np.ptp(points, axis=0) + np.finfo(float).tiny ** 0.5), 8)
    return Generators(points[np.lexsort(key.T[::-1])], unit_rows(carry(N[is_ray], frame.basis.T)), frame.lines)


def irredundant(G: Array, h: Array) -> Indices:
    """The facets among the rows of a frame, by one linear program a row."""
    _, rows = np.unique(np.round(G / h[:, None], 12), axis=0, return_index=True)
    rows = np.sort(rows)
    G, h = G[rows], h[rows]
    excess = np.empty(len(h))
    for start in range(0, len(h), _BLOCK):
        part = np.arange(start, min(start + _BLOCK, len(h)))
        relaxed = h * (1.0 + (part[:, None] == np.arange(len(h))))
        excess[part] = maximize(G, h, G[part], relaxed)[0] / h[part] - 1
    keep = excess > -RELATIVE
    # Rows that only touch the set may cover for each other, so they leave one at a time.
    for i in np.flatnonzero(np.abs(excess) <= RELATIVE):
        keep[i] = False
        keep[i] = maximize(G[keep], h[keep], G[i : i + 1])[0][0] > h[i] * (1 + RELATIVE)
    return rows[keep]


class Cloud(NamedTuple):
    """Points and rays in the coordinates ``y = to_frame (x - origin)`` of their affine hull, where they are round."""

    origin: Array
    to_frame: Array
    equalities: Array
    Y: Array
    R: Array
    tolerance: float


def cloud_of(points: Array, rays: Array) -> Cloud:
    """Centre, scale each axis, and whiten."""
    origin = points[0] + (points - points[0]).mean(axis=0)
    scale, noise = np.ptp(points, axis=0), ROUNDOFF * np.abs(points).max(axis=0)
    live = scale > noise
    offsets = (points - origin) * live
    tolerance = float((noise[live] / scale[live]).max(initial=0.0)) / 4
    if len(rays):
        scale = np.where(live, scale, scale[live].max() if live.any() else 1.0)
        rays = unit_rows(rays / scale) * scale
    scale = np.where(scale > noise, scale, 1.0)
    spread = np.vstack([offsets, rays]) / scale
    directions = np.linalg.svd(spread, full_matrices=False)[2]
    directions = directions[np.abs(spread @ directions.T).max(axis=0) > max(tolerance, COMPUTED)]
    width = np.abs(spread @ directions.T).max(axis=0)
    to_frame = directions / width[:, None] / scale
    directions[np.abs(directions) < ROUNDOFF] = 0.0
    equalities = null_space(directions)[0].T / scale
    tolerance = max(RELATIVE, tolerance / width.min(initial=1.0))
    return Cloud(origin, to_frame, equalities, offsets @ to_frame.T, rays @ to_frame.T, min(tolerance, _COARSEST))


def inequalities_of(given: Generators) -> tuple[Array, Array, Indices | None]:
    """Outer normals of the facets, normals of the affine hull and, for a bounded set, which points are extreme."""
    cloud = cloud_of(given.points, np.vstack([given.rays, given.lines, -given.lines]))
    if len(cloud.to_frame) == 0:
        return cloud.to_frame, cloud.equalities, np.arange(1)
    if len(cloud.R) == 0:
        N, _, corners = hull(cloud.Y, cloud.tolerance)
        return carry(N, cloud.to_frame), cloud.equalities, corners
    # Around an inner point the polar is bounded, and its vertices other than zero are the facets.
    # Lines are projected out first, so that they do not make the polar flat.
    across = (
        complement(given.lines @ cloud.to_frame.T, rcond=RELATIVE) if len(given.lines) else np.eye(len(cloud.to_frame))
    )
    if across.shape[1] == 0:
        return cloud.to_frame[:0], cloud.equalities, None
    G = carry(np.vstack([cloud.Y - cloud.R.mean(axis=0), cloud.R]), across)
    G[np.abs(G) < COMPUTED] = 0.0
    polar = frame_of(G, (np.arange(len(G)) < len(cloud.Y)) * 1.0, np.full(len(G), COMPUTED))
    if polar is None or not polar.is_bounded:
        raise NumericalError("floating point cannot resolve the facets of this unbounded set")
    N = generators_of(polar).points
    return carry(N[np.linalg.norm(N, axis=1) > RELATIVE] @ across.T, cloud.to_frame), cloud.equalities, None
