import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.images import encode_image, make_images
from demand_bids.derivatives.reduction import coarsened
from demand_bids.networks.matching import correlate
from demand_bids.spaces.geometry import CiftiGeometry

LABELS = pd.DataFrame({"index": [1], "name": ["</Matrix> & é"], "color": ["#102030"]})


@pytest.mark.parametrize("n_vertices", [5, 9])
@pytest.mark.parametrize(("suffix", "labels"), [("components", None), ("dseg", LABELS)])
def test_a_cifti_file_is_the_one_that_nibabel_writes(n_vertices, suffix, labels):
    axis = nib.cifti2.BrainModelAxis
    models = axis.from_mask(np.ones(n_vertices), "cortex_left")
    models += axis.from_mask(np.ones((2, 1, 2)), "thalamus_left", np.eye(4))
    geometry = CiftiGeometry(np.arange(len(models)) > 0, models)
    values = np.random.default_rng(0).random((3, geometry.n_points))
    values = values if labels is None else values[0].round().astype(np.int16)
    arguments = Name.parse("sub-01_task-rest_bold.nii"), suffix, geometry, values, labels
    [content], [image] = encode_image(*arguments).values(), make_images(*arguments)
    assert content == image.to_bytes()


def test_coarsened_maps_keep_their_shape_at_any_scale():
    rng = np.random.default_rng(0)
    maps = (rng.laplace(size=(4, 5000)) * [[1e-8], [1], [-1e8], [0]]).astype(np.float32)
    rounded = coarsened(maps)
    assert rounded.dtype == np.float32
    assert np.diag(correlate(maps, rounded))[:3].min() > 0.99999
    assert (np.abs(rounded - maps).max(axis=1) <= np.abs(maps).max(axis=1) / 2000).all()
    assert max(len(np.unique(row)) for row in rounded) < 2500
