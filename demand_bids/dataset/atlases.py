"""Finding the atlas behind a parcel series, and the table of its labels, by their names."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import parcel_entities

# XCP-D has used the top folder, atlases/ and sourcedata/atlases/; BIDS has tpl-*/.
_PLACES = ("*", "atlas*/**/*", "sourcedata/atlas*/**/*", "tpl-*/**/*")
_IMAGES = ("dseg.nii.gz", "dseg.nii", "dseg.dlabel.nii", "probseg.nii.gz", "probseg.nii")


def atlas_space(image: Path) -> str | None:
    name = Name.parse(image.name)
    return name.get("space") or name.get("tpl")


def find_atlas(label: str | None, space: str | None, roots: Sequence[Path]) -> Path | None:
    """An image of the atlas of this label in these datasets, in this space if there is one."""
    if label is None:
        return None
    images = [
        path
        for root in roots
        for path in sorted(_images_in(root))
        if Name.of(parcel_entities(dict(Name.parse(path.name).entities))).atlas == label
    ]

    def rank(path: Path) -> tuple[bool, bool]:
        return atlas_space(path) != space, not path.exists()

    return min(images, key=rank, default=None)


def _images_in(root: Path) -> Iterator[Path]:
    for place in _PLACES:
        for path in root.glob(f"{place}seg.*nii*"):
            if path.name.endswith(_IMAGES) and not path.name.startswith((".", "sub-")):
                yield path


def label_table(image: Path) -> Path | None:
    """The TSV of the image's name, or else the nearest that applies to it by BIDS inheritance."""
    stem = image.name.removesuffix(".gz").removesuffix(".nii").removesuffix(".dlabel")
    same = image.with_name(f"{stem}.tsv")
    if same.exists() or same.is_symlink():
        return same
    tables = {
        path: name
        for path in sorted(image.parent.glob("[!.]*seg.tsv"))
        if (name := Name.parse(path.name)).entities and name.applies_to(Name.parse(image.name))
    }
    return max(tables, key=lambda path: len(tables[path].entities), default=None)
