"""Volume and uniform sampling of a bounded set."""

from math import factorial

import numpy as np
from scipy.spatial import ConvexHull

from lpvsets._validation import Array, Indices
from lpvsets.geometry.convert import cloud_of, require_tractable


def volume(vertices: Array) -> float:
    """Sum the cones from the centre over a triangulation of the boundary."""
    cloud = cloud_of(vertices, vertices[:0])
    dim = vertices.shape[1]
    if len(cloud.to_frame) < dim:
        return 0.0
    if dim == 1:
        return float(np.ptp(vertices))
    return float(_cones(cloud.Y)[1].sum() / factorial(dim) / abs(np.linalg.det(cloud.to_frame)))


def sample(vertices: Array, count: int, random: np.random.Generator) -> Array:
    """Uniform points of the hull of `vertices`, within its affine hull: pick a cone by volume, then a point in it."""
    cloud = cloud_of(vertices, vertices[:0])
    dim = len(cloud.to_frame)
    if dim <= 1:
        return vertices[0] + random.random((count, 1)) * (vertices[-1] - vertices[0])
    simplices, sizes = _cones(cloud.Y)
    chosen = simplices[random.choice(len(sizes), count, p=sizes / sizes.sum())]
    weights = random.dirichlet(np.ones(dim + 1), count)[:, 1:]
    return cloud.origin + np.einsum("ij,ijk->ik", weights, vertices[chosen] - cloud.origin)


def _cones(Y: Array) -> tuple[Indices, Array]:
    """The boundary simplices of a round cloud, and the determinants of their cones from the origin.

    Qhull's own triangulation of merged facets may overlap. That of joggled points does not, and measuring its
    simplices on the true points removes the joggle.
    """
    require_tractable(*Y.shape)
    simplices = ConvexHull(Y, qhull_options="QJ").simplices
    return simplices, np.abs(np.linalg.det(Y[simplices]))
