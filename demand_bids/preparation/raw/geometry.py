"""Points, rigid matrices and image sampling. Sets of points are 3 × ... arrays."""

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage
from scipy.spatial.transform import Rotation


def transform_points(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 4 × 4 matrix to points."""
    moved = matrix[:3, :3] @ points.reshape(3, -1) + matrix[:3, 3:]
    return moved.reshape(points.shape)


def about(centre: np.ndarray, linear: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The 4 × 4 matrix that applies `linear` about `centre` and then adds `shift`."""
    matrix = np.eye(4)
    matrix[:3, :3] = linear
    matrix[:3, 3] = centre + shift - linear @ centre
    return matrix


def rigid_matrix(parameters: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Three shifts (mm) and three turns (radians about x, then y, then z) as a 4 × 4 matrix."""
    return about(centre, Rotation.from_euler("xyz", parameters[3:]).as_matrix(), parameters[:3])


def rigid_parameters(matrix: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The inverse of `rigid_matrix`."""
    angles = Rotation.from_matrix(matrix[:3, :3]).as_euler("xyz")
    return np.concatenate([transform_points(matrix, centre) - centre, angles])


def centroid(mask: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """The centre of a mask in millimetres."""
    return transform_points(affine, np.argwhere(mask).mean(axis=0))


def blur(image: np.ndarray, affine: np.ndarray, sigma_mm: float) -> np.ndarray:
    """Gaussian smoothing that continues the image beyond its faces."""
    sigma = sigma_mm / voxel_sizes(affine)
    return ndimage.gaussian_filter(image, sigma, output=np.float32, mode="nearest", truncate=3)


def depth_in_view(voxels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """How many voxels each point lies inside the nearest face of an image; negative outside."""
    size = np.reshape(shape[:3], (3,) + (1,) * (voxels.ndim - 1))
    return np.minimum(voxels + 0.5, size - 0.5 - voxels).min(axis=0)


def sample(image: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """Trilinear values at voxel coordinates; beyond a face, the value at that face."""
    return ndimage.map_coordinates(image, voxels, output=np.float64, order=1, mode="nearest")
