import nibabel as nib
import numpy as np
import pytest

from demand_bids.networks.user_templates import read_templates
from demand_bids.spaces import cifti
from demand_bids.spaces.bundled import hcp_file
from tests.support.datasets import demand, describe, only, write_cifti
from tests.support.grayordinates import patch_series, patches


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_chunks_are_the_rows_that_nibabel_reads(tmp_path, monkeypatch, dtype):
    path, axes = tmp_path / "run.dtseries.nii", [nib.cifti2.SeriesAxis(0, 2, 60), patches()]
    nib.Cifti2Image(patch_series(0) / 3 + 100, tuple(axes), dtype=dtype).to_filename(path)
    monkeypatch.setattr(cifti, "_BLOCK_BYTES", 7000)
    proxy, found = cifti.open_cifti(path)
    chunks = list(cifti.stream_rows(proxy))
    assert found == axes and len(chunks) == 8
    np.testing.assert_allclose(np.vstack(chunks), nib.load(path).get_fdata(), rtol=1e-6)


def test_an_hcp_file_with_voxel_sizes_of_zero_can_be_templates():
    templates = read_templates(hcp_file("S1200.sulc_MSMAll.32k_fs_LR.dscalar.nii"))
    assert templates.values.shape == (59_412, 1)


DAMAGE = {
    "cut in the header": lambda content: content[:300],
    "cut in the XML": lambda content: content[:2000],
    "cut in the data": lambda content: content[:-100],
    "broken XML": lambda content: content.replace(b"</Matrix>", b"</Matrox>"),
    "unknown axis": lambda content: content.replace(b"TYPE_SERIES", b"TYPE_SERIOS"),
    "wrong length": lambda content: content.replace(b'Points="60"', b'Points="61"'),
    "vertex off the mesh": lambda content: content.replace(
        b"<VertexIndices>2", b"<VertexIndices>9"
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_run_is_named_and_refused(tmp_path, damage):
    describe(tmp_path / "bids")
    write_cifti(tmp_path / "bids", "01", patch_series(0), patches())
    path = only(tmp_path, "*.dtseries.nii")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    result = demand(tmp_path / "bids", tmp_path / "out", "participant")
    assert result.code == 65 and path.name in result.log
