"""The volume and the centroid of a polytope in which exactly r facets meet at each vertex, r being its dimension.

Each face is then a subset of some vertex's facets, so the faces need no convex hull, which is slow above three
dimensions. A face is the union of the cones from one of its vertices over its own facets (Lasserre, 1983). Its volume
is carried divided by the volume that its facets' normals span, and a cone's height is then simply the apex's slack.
"""

import numpy as np

from gpudepth.arrays import Floats, Integers


def volume_and_centroid(normals: Floats, limits: Floats, vertices: Floats, facets: Integers) -> tuple[float, Floats]:
    """`facets` (k, r) holds, for each vertex, the numbers of the halfspaces normal . x <= limit that meet in it."""
    r = normals.shape[1]
    # A face is known by the sum of a random number for each of its facets.
    codes = np.random.default_rng(0).integers(0, 2**64, len(normals), np.uint64)
    volumes, centroids, apexes = 1 / np.abs(np.linalg.det(normals[facets])), vertices, np.arange(len(vertices))
    for dimension in range(1, r + 1):
        # Leaving one facet out of a face gives a face of one more dimension, of which it is the base of a cone.
        left_out, bases = facets.ravel(), np.arange(len(facets)).repeat(facets.shape[1])
        keys = codes[facets].sum(axis=1)[bases] - codes[left_out]
        _, firsts, faces = np.unique(keys, return_index=True, return_inverse=True)
        apexes = apexes[bases[firsts]]
        tips = vertices[apexes[faces]]
        cones = (
            np.maximum(0, limits[left_out] - np.einsum("ij,ij->i", normals[left_out], tips))
            * volumes[bases]
            / dimension
        )
        middles = (tips + dimension * centroids[bases]) / (dimension + 1)
        volumes = np.bincount(faces, cones)
        moments = np.column_stack([np.bincount(faces, cones * column) for column in middles.T])
        centroids = moments / np.where(volumes > 0, volumes, 1)[:, None]
        facets = facets[bases[firsts]]
        facets = facets[facets != left_out[firsts, None]].reshape(len(firsts), r - dimension)
    return float(volumes[0]), centroids[0]
