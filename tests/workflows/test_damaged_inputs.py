"""Whatever is wrong with a file, the command gives a result or names a cause.

Seeded. DEMAND_DAMAGE_ROUNDS asks for more cases of each file than the few that are routine.
"""

import json
import os
import random
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from demand_bids.errors import BadDataError
from demand_bids.simulation.cohort import simulate_cohort
from demand_bids.workflows import run
from tests.support import parcels
from tests.support.damage import damage
from tests.support.datasets import (
    demand,
    describe,
    only,
    succeed,
    write_cifti,
    write_gifti_pair,
)
from tests.support.grayordinates import patch_series, patches

ROUNDS = int(os.environ.get("DEMAND_DAMAGE_ROUNDS", 4))
FIRST = "--participant-label 01 --session-id 1"
VOLUMES = f"volumes {{out}} participant {FIRST}"
PLANNED = "volumes done group --dry-run --compare diagnosis --covariates age"
REDRAWN = "volumes done participant --reports-only --participant-label 01"
RERUN = f"volumes done participant {FIRST}"
RUN = "sub-01/ses-1/func/*"

# The file, and a command that reads it.
INPUTS = [
    ("volumes/dataset_description.json", VOLUMES),
    ("volumes/participants.tsv", f"{VOLUMES} --participant-filter diagnosis=CONTROL"),
    ("volumes/participants.tsv", PLANNED),
    ("volumes/participants.json", PLANNED),
    ("volumes/sub-01/sub-01_sessions.tsv", PLANNED),
    (f"volumes/{RUN}_bold.nii.gz", VOLUMES),
    (f"volumes/{RUN}_bold.json", VOLUMES),
    (f"volumes/{RUN}_mask.nii.gz", VOLUMES),
    (f"volumes/{RUN}_timeseries.tsv", VOLUMES),
    (f"volumes/{RUN}_timeseries.json", VOLUMES),
    ("mask.nii.gz", f"{VOLUMES} --mask mask.nii.gz"),
    ("filter.json", "volumes {out} participant --bids-filter-file filter.json --dry-run"),
    ("options.yaml", "volumes {out} participant --config-file options.yaml --dry-run"),
    ("maps.nii.gz", f"{VOLUMES} --templates maps.nii.gz"),
    ("maps.tsv", f"{VOLUMES} --templates maps.nii.gz"),
    ("maps.nii.gz", f"{VOLUMES} --reference maps.nii.gz"),
    ("gifti/sub-01/func/*hemi-L*", "gifti {out} participant"),
    ("cifti/sub-01/func/*.nii", "cifti {out} participant --smoothing-fwhm 0"),
    ("parcels/sub-01/func/*.tsv", "parcels {out} participant"),
    ("parcels/sub-01/func/*.json", "parcels {out} participant"),
    ("parcels/atlases/*/*.tsv", "parcels {out} participant"),
    ("parcels/atlases/*/*.nii.gz", "parcels {out} participant"),
]
RESULTS = [
    ("done/dataset_description.json", RERUN),
    (f"done/{RUN}_decomposition.json", RERUN),
    (f"done/{RUN}_decomposition.json", PLANNED),
    (f"done/{RUN}_reduced.npz", PLANNED),
    (f"done/{RUN}_decomposition.json", REDRAWN),
    (f"done/{RUN}desc-demand_networks.tsv", REDRAWN),
    (f"done/{RUN}_labels.tsv", REDRAWN),
    (f"done/{RUN}scale-1_desc-demand_mixing.tsv", REDRAWN),
    (f"done/{RUN}scale-1_desc-demand_components.nii.gz", REDRAWN),
    (f"done/{RUN}_quality.npz", REDRAWN),
]


# A direct subclass of DemandError would count among the descriptor's exit codes.
class _AllRead(BadDataError):
    exit_code = 0


def _stop(*_):
    raise _AllRead("Every input was read.")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """One sound example of every file that users bring."""
    root = tmp_path_factory.mktemp("sound")
    volumes = root / "volumes"
    simulate_cohort(volumes, n_people=6, n_sessions=2, voxel_size=16, n_networks=6, n_volumes=50)
    for later in sorted(volumes.glob("sub-*/ses-2"))[1:]:
        shutil.rmtree(later)
    people = pd.read_csv(volumes / "participants.tsv", sep="\t")
    people = people.assign(age=[31, 24, 45, 52, 28, 39], diagnosis=["CONTROL", "SCHZ"] * 3)
    people.to_csv(volumes / "participants.tsv", sep="\t", index=False)
    (volumes / "participants.json").write_text('{"diagnosis": {"Levels": {"CONTROL": "Well"}}}')
    sessions = "session_id\tacq_time\nses-1\t2020-04-03T10:00:00\nses-2\t2020-01-03T10:00:00\n"
    (volumes / "sub-01" / "sub-01_sessions.tsv").write_text(sessions)
    (root / "filter.json").write_text(json.dumps({"bold": {"session": ["1"], "run": None}}))
    (root / "options.yaml").write_text("ranks: [5, 2]\nhigh-pass: 0.01\nparticipant-label: 01\n")
    mask = nib.load(shutil.copy(only(volumes, f"{RUN}_mask.nii.gz"), root / "mask.nii.gz"))
    maps = np.random.default_rng(0).gamma(0.3, size=(*mask.shape, 2)).astype(np.float32)
    maps[mask.get_fdata() == 0] = 0
    nib.Nifti1Image(maps, mask.affine).to_filename(root / "maps.nii.gz")
    (root / "maps.tsv").write_text("index\tname\n1\tfront\n2\tback\n")
    for name in ("gifti", "cifti"):
        describe(root / name)
    write_gifti_pair(root / "gifti", "01", patch_series(0), space="fsnative")
    write_cifti(root / "cifti", "01", patch_series(0), patches())
    parcels.write_xcpd(root / "parcels", "01", parcels.series(n_volumes=50))
    return root


@pytest.fixture(scope="module")
def with_results(sound):
    succeed(sound / "volumes", sound / "done", "participant")
    networks = only(sound / "done", f"{RUN}desc-demand_networks.tsv")
    labels = networks.with_name(networks.name.replace("_networks", "_labels"))
    labels.write_text("layer\tcomponent\ttemplate\tartefact\n1\t1\tmine\tno\n1\t2\tDMN\tyes\n")
    return sound


def tracebacks(root, pattern, command, scratch):
    [path] = root.glob(pattern)
    found, whole = [], path.read_bytes()
    results = shutil.copytree(root / "done", scratch / "done") if " done " in command else None
    for seed in range(-1, ROUNDS):
        account = damage(path, random.Random(f"{pattern}{command}{seed}")) if seed >= 0 else None
        result = demand(*command.format(out=scratch / str(seed)).split(), "-v")
        path.write_bytes(whole)
        if results:
            shutil.copytree(results, root / "done", dirs_exist_ok=True)
        if account is None:
            assert result.code == 0, result.log
        elif result.code == 1 or "Unexpected" in result.log:
            found.append(f"{account}:\n{result.log[-900:]}")
    return "\n\n".join(found)


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "command"), INPUTS)
def test_a_damaged_input(request, sound, tmp_path, monkeypatch, pattern, command):
    if " done " in command:
        request.getfixturevalue("with_results")
    monkeypatch.chdir(sound)
    monkeypatch.setattr(run, "fit_parts", _stop)
    found = tracebacks(sound, pattern, command, tmp_path)
    assert not found, found


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "command"), RESULTS)
def test_a_damaged_result(with_results, tmp_path, monkeypatch, pattern, command):
    monkeypatch.chdir(with_results)
    found = tracebacks(with_results, pattern, command, tmp_path)
    assert not found, found
