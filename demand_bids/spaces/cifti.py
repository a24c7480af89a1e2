"""Opening CIFTI-2 files, and the names of their structures."""

from pathlib import Path
from typing import Any

import nibabel as nib


def open_cifti(path: Path) -> tuple[Any, list[Any]]:
    """A proxy for a CIFTI file's matrix, and its nibabel axes; no axes if it is another image.

    nibabel's own loader refuses the voxel sizes of 0 that older Workbench versions write, in the
    HCP's releases too. They mean nothing in CIFTI.
    """
    with path.open("rb") as stream:
        if not nib.Nifti2Header.may_contain_header(stream.read(nib.Nifti2Header.sizeof_hdr)):
            return nib.load(path).dataobj, []
        stream.seek(0)
        header = nib.Nifti2Header.from_fileobj(stream, check=False)
    proxy = nib.arrayproxy.ArrayProxy(path, header, mmap=False)
    found = [e for e in header.extensions if isinstance(e, nib.cifti2.Cifti2Extension)]
    if not found:
        return proxy, []
    matrix, shape = found[0].get_content().matrix, proxy.shape[4:]
    axes = [matrix.get_axis(axis) for axis in range(len(shape))]
    if tuple(map(len, axes)) != shape:
        raise ValueError("its matrix does not match its header")
    return proxy.reshape(shape), axes


def structure_name(structure: str) -> str:
    """From CIFTI_STRUCTURE_CORTEX_LEFT to left cortex."""
    words = structure.removeprefix("CIFTI_STRUCTURE_").lower().split("_")
    return " ".join(words[-1:] + words[:-1] if words[-1] in ("left", "right") else words)
