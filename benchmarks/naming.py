"""How names and flags fare against judges that had no part in the templates.

DEMAND_TEST_DATA=folder python -m benchmarks.naming
"""

import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from demand_bids import DEMAND, cli
from demand_bids.decomposition.base import Layer
from demand_bids.derivatives.group_records import find_group_records
from demand_bids.derivatives.records import iter_run_records
from demand_bids.networks.naming import peaks, upright
from demand_bids.networks.table import choose_templates, name_networks
from demand_bids.simulation.real_cohorts import write_cohort
from demand_bids.simulation.signals import standardise
from demand_bids.spaces.geometry import Geometry, SurfaceGeometry, VolumeGeometry
from demand_bids.spaces.parcels import ParcelGeometry

MNI = "MNI152NLin2009cAsym"
CORE_LEVEL = 0.5
SMITH = ["VIS-1", "VIS-2", "VIS-3", "DMN", "BC", "SM", "AUD", "ECN", "FP-R", "FP-L"]
# By the numbers of the maps, as their authors named them.
MELODIC = {
    **{1: "DMN", 2: "VIS-1", 5: "SN", 6: "DMN", 7: "AUD", 9: "FP-L", 12: "FP-R"},
    **{13: "VIS-3", 14: "SM", 15: "BC", 18: "SM", 19: "DAN", 21: "LANG", 27: "VIS-2"},
}
# Yeo's seven by the prefixes of Schaefer's parcels, then what lies outside them.
NETWORKS = (
    *("Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default"),
    *("Buckner", "FreeSurfer"),
)
# What a name stands for. The seven have no language network, which lies mostly in their default.
AGREEING = {
    **{"VIS": ["Vis"], "SM": ["SomMot"], "AUD": ["SomMot"], "DAN": ["DorsAttn"]},
    **{"SN": ["SalVentAttn"], "ECN": ["SalVentAttn", "Cont"], "FP": ["Cont"], "LIM": ["Limbic"]},
    **{"DMN": ["Default"], "LANG": ["Default"], "BC": ["Buckner"]},
    **{"THAL": ["FreeSurfer"], "STR": ["FreeSurfer"]},
}
SIX = {"VIS", "SM", "DAN", "SN", "FP", "DMN"}


def name_maps(maps: np.ndarray, geometry: Geometry, space: str) -> pd.DataFrame:
    """The networks table of map × point values that have no time courses."""
    courses = np.eye(len(maps))
    layer = Layer(maps.astype(np.float32), courses, courses, np.empty(0), 0.0)
    templates = choose_templates(geometry, space, None)
    return name_networks([layer], geometry, space, templates, None).table


def name_image(path: Path) -> pd.DataFrame:
    """The same for a 4D image in MNI space, indexed by component."""
    image = nib.load(path)
    values = image.get_fdata(dtype=np.float32)
    geometry = VolumeGeometry(np.abs(values).max(axis=3) > 0.01, image.affine)
    return name_maps(geometry.extract(values), geometry, MNI).set_index("component")


def judged(table: pd.DataFrame, maps: np.ndarray, networks: np.ndarray) -> pd.DataFrame:
    """A layer's rows, with whether each nearest template is the network under most of the core.

    ``networks`` holds each point's place in ``NETWORKS``, from 1, or 0.
    """
    maps = upright(maps)
    cores = maps > CORE_LEVEL * peaks(maps)[:, None]
    under = [NETWORKS[np.bincount(networks[core], minlength=2)[1:].argmax()] for core in cores]
    system = table["nearest_template"].str.partition("-")[0]
    agrees = [network in AGREEING[name] for network, name in zip(under, system, strict=True)]
    return table.assign(system=system, agrees=agrees)


def judge_vertices(folder: Path, ranks: Sequence[int] | None = None) -> Iterator[pd.DataFrame]:
    """Layer 1 of each run on fsaverage4."""
    with np.load(folder / "cohorts" / "vertices.npz") as cohort:
        runs, networks = np.concatenate(cohort["timeseries"]), cohort["yeo7"].astype(int)
    for run in runs.astype(np.float32):
        geometry = SurfaceGeometry(run.std(axis=0) > 0, len(networks) // 2, "fsaverage4")
        maps = DEMAND(ranks).fit(standardise(run[:, geometry.mask]), with_support=False).components_
        yield judged(name_maps(maps, geometry, "fsaverage4"), maps, networks[geometry.mask])


def judge_parcels(folder: Path, feature: str) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """Layer 1 of ds000030's runs and of their group, as the command fits and names them."""
    with tempfile.TemporaryDirectory() as scratch:
        bids, out, query = (Path(scratch, name) for name in ("bids", "out", "filter.json"))
        query.write_text(json.dumps({"bold": {"feature": feature}}))
        options = [*write_cohort("ds000030", folder, bids), "--bids-filter-file", str(query)]
        for level in ("participant", "group"):
            if cli.main([str(bids), str(out), level, "--nprocs", "1", *options]):
                raise RuntimeError(f"ds000030 failed at {level} level.")
        *runs, group = (
            judged(record.networks.query("layer == 1"), record.maps(1), _networks(record.geometry))
            for record in (*iter_run_records(out), *find_group_records(out))
            if record.ranks
        )
    return runs, group


def _networks(parcels: Geometry) -> np.ndarray:
    """Schaefer's temporoparietal parcels lie mostly in the default network of the seven."""
    assert isinstance(parcels, ParcelGeometry)
    labels = np.char.replace(np.array(parcels.labels)[parcels.mask], "TempPar", "Default")
    return np.select([np.char.find(labels, name) >= 0 for name in NETWORKS], range(1, 10))


def summarise(runs: Sequence[pd.DataFrame]) -> dict[str, float]:
    maps = pd.concat(runs)
    named = maps[maps["template"].notna()]
    found = [set(run["system"][run["template"].notna()]) for run in runs]
    return {
        "runs": len(runs),
        "maps": len(maps),
        "flagged": maps["artefact"].notna().sum(),
        "named": len(named),
        "agree": named["agrees"].mean(),
        "runs with all six": sum(names >= SIX for names in found),
    }


def main() -> None:
    folder = Path(os.environ["DEMAND_TEST_DATA"])
    cohorts = {f"vertices, ranks {r}": list(judge_vertices(folder, r)) for r in (None, (24,))}
    for feature in ("corrMatrix1", "corrMatrix5"):
        cohorts[f"ds000030 {feature}"], group = judge_parcels(folder, feature)
        cohorts[f"ds000030 {feature}, group"] = [group]
        print(f"The group of {feature} has", *sorted(set(group["template"].dropna())))
    summary = pd.DataFrame({name: summarise(runs) for name, runs in cohorts.items()})
    print(summary.T.round(3).to_string())
    maps = pd.concat([run for runs in cohorts.values() for run in runs])
    bands = pd.cut(maps["confidence"], [0, 0.25, 0.5, 0.6, 0.75, 1.01], right=False)
    print(maps.groupby(bands, observed=True)["agrees"].agg(["size", "mean"]).round(2))
    print(maps.groupby("agrees")[["hausdorff_mm", "hausdorff95_mm"]].median().round())
    for file, names in (
        ("abide_melodic32_4mm", MELODIC),
        ("smith2009_rsn10_3mm", dict(enumerate(SMITH, 1))),
    ):
        table = name_image(folder / "templates" / f"{file}.nii.gz").assign(authors=pd.Series(names))
        print(f"{file}: {(table['template'] == table['authors']).sum()} of {len(names)}")
        columns = ["authors", "template", "confidence", "artefact", "r", "hausdorff_mm"]
        print(table[[*columns, "hausdorff95_mm"]].round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
