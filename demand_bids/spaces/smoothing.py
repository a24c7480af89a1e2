"""Gaussian smoothing inside the mask, so that nothing from outside the brain is smeared in."""

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.orientations import io_orientation
from nilearn.image import smooth_img
from scipy import sparse

from demand_bids.spaces.geodesic import geodesic_kernel
from demand_bids.spaces.geometry import Geometry
from demand_bids.spaces.meshes import Mesh
from demand_bids.spaces.parts import Vertices, Voxels

_FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
_CHUNK_CELLS = 2**20
# Up to fsaverage5, edges are longer than a usual kernel's sigma, and a sampled Gaussian would come
# out too narrow. Diffusion has the right width on any mesh, but needs many steps on a fine one.
_MOST_COARSE_VERTICES = 10_242


def can_smooth(geometry: Geometry) -> bool:
    """A surface needs its mesh. A run is smoothed everywhere or nowhere."""
    parts = geometry.parts()
    return bool(parts) and all(p.mesh is not None for p in parts if isinstance(p, Vertices))


def smooth(values: np.ndarray, geometry: Geometry, fwhm: float) -> None:
    """Smooth float32 volume × point values in place, each part by itself; ``fwhm`` is in mm."""
    parts = geometry.parts()
    for part in parts:
        block = values[:, part.points]
        if isinstance(part, Vertices):
            _smooth_vertices(block, part, fwhm / _FWHM_PER_SIGMA)
        elif isinstance(part, Voxels):
            _smooth_voxels(block, part, fwhm)
            # A small structure is mostly border, and would fade beside the cortex.
            if len(parts) > 1:
                weights = np.ones((1, part.n_points), dtype=np.float32)
                _smooth_voxels(weights, part, fwhm)
                block /= weights


def _smooth_vertices(values: np.ndarray, part: Vertices, sigma: float) -> None:
    assert part.mesh is not None
    coarse = len(part.mesh.midthickness) <= _MOST_COARSE_VERTICES
    step, repeats = (_diffusion if coarse else _gaussian)(part.mesh, part.vertices, sigma)
    for start in range(0, len(values), 64):
        block = np.ascontiguousarray(values[start : start + 64].T)
        for _ in range(repeats):
            block = step @ block
        values[start : start + 64] = block.T


def _smooth_voxels(values: np.ndarray, part: Voxels, fwhm: float) -> None:
    # In RAS, so that not even the rounding depends on how the image was stored.
    world_axes, directions = io_orientation(part.affine).astype(int).T
    order = np.argsort(world_axes)
    voxels = (part.voxels.T * directions[:, None])[order]
    voxels -= voxels.min(axis=1, keepdims=True)
    nx, ny, nz = box = voxels.max(axis=1) + 1
    cells = np.ravel_multi_index(tuple(voxels), tuple(box), order="F")
    along_x, along_y, along_z = (
        _kernel(length, size, fwhm)
        for length, size in zip(box, voxel_sizes(part.affine)[order], strict=True)
    )
    step = max(1, _CHUNK_CELLS // (nx * ny * nz))
    grid = np.zeros((step, nx * ny * nz), dtype=np.float32)
    for start in range(0, len(values), step):
        chunk = values[start : start + step]
        for frame, volume in zip(grid, chunk, strict=False):
            frame[cells] = volume
        blurred = along_y @ (grid.reshape(-1, nx) @ along_x.T).reshape(-1, ny, nx)
        blurred = along_z @ blurred.reshape(step, nz, -1)
        chunk[:] = blurred.reshape(step, -1)[: len(chunk)].take(cells, axis=1)


def _kernel(length: int, voxel_size: float, fwhm: float) -> np.ndarray:
    """nilearn's filter along one axis, as a matrix: BLAS applies it several times as fast."""
    margin = min(int(4 * fwhm / _FWHM_PER_SIGMA / voxel_size) + 1, 200)
    impulses = np.eye(length + 2 * margin, length, -margin, dtype=np.float32)
    image = nib.Nifti2Image(impulses[:, None, None], np.diag([voxel_size, 1, 1, 1]))
    responses = np.asarray(smooth_img(image, [fwhm, 0, 0]).dataobj)
    return np.ascontiguousarray(responses[margin:-margin, 0, 0], dtype=np.float32)


def _gaussian(mesh: Mesh, vertices: np.ndarray, sigma: float) -> tuple[sparse.csr_array, int]:
    """A weighted mean over the nearby ``vertices``, and how many of them make the Gaussian."""
    weights, repeats = geodesic_kernel(mesh, sigma)
    step = weights[vertices][:, vertices]
    step.data /= np.repeat(step.sum(axis=1), np.diff(step.indptr))
    return step, repeats


def _diffusion(mesh: Mesh, vertices: np.ndarray, sigma: float) -> tuple[sparse.csr_array, int]:
    """A step of heat diffusion along the mesh's edges, and how many make the Gaussian."""
    source, target = mesh.edges
    squared = np.square(mesh.midthickness[source] - mesh.midthickness[target]).sum(axis=1)
    # At this rate a walker's squared distance grows by 1 mm² in unit time, on any mesh.
    rates = 1 / np.bincount(source, squared)[source]
    flow = sparse.csr_array((rates, (source, target)))[vertices][:, vertices] * 2 * sigma**2
    leaving = flow.sum(axis=1)
    repeats = max(1, int(np.ceil(leaving.max() / 0.8)))
    step = sparse.diags_array(1 - leaving / repeats) + flow / repeats
    return sparse.csr_array(step, dtype=np.float32), repeats
