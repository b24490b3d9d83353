"""The volume of a bounded, full-dimensional set."""

from math import factorial

import numpy as np
from scipy.spatial import ConvexHull

from lpvsets._validation import Array
from lpvsets.geometry.convert import cloud_of, require_tractable


def volume(vertices: Array) -> float:
    """Sum the cones from the centre over a triangulation of the boundary.

    Qhull's own triangulation of merged facets may overlap. That of joggled points does not, and measuring its
    simplices on the true points removes the joggle.
    """
    cloud = cloud_of(vertices, vertices[:0])
    dim = vertices.shape[1]
    if len(cloud.to_frame) < dim:
        return 0.0
    if dim == 1:
        return float(np.ptp(vertices))
    require_tractable(len(vertices), dim)
    cones = np.linalg.det(cloud.Y[ConvexHull(cloud.Y, qhull_options="QJ").simplices])
    return float(np.abs(cones).sum() / factorial(dim) / abs(np.linalg.det(cloud.to_frame)))
