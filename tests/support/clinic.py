"""Parcel series of a simulated clinic, with one planted effect for each kind of comparison.

- SCHZ: the default mode takes in the parcel ``PATCH``, and SM goes with AUD. Their scanner has
  three times the gain, which is no effect.
- The amplitude of DAN grows with age.
- The amplitude of AUD is higher in session post, which every second person has.
"""

import numpy as np
import pandas as pd

from tests.support.datasets import describe
from tests.support.parcels import MAPS, MNI, NAMES, PLANTED, write_atlas, write_table

DMN, SM, AUD, DAN = range(len(PLANTED))
PATCH = int(np.flatnonzero(~MAPS.any(axis=0))[0])
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{number:02}" for number in range(1, 25)],
        "diagnosis": ["SCHZ"] * 10 + ["CONTROL"] * 10 + ["ADHD"] * 4,
        "age": 20.5 + np.arange(24) * 7 % 24 * 1.5,
        "gender": list("FFM" * 8),
    }
)


def write_clinic(root):
    describe(root)
    write_atlas(root / "atlases" / "atlas-Toy" / f"atlas-Toy_{MNI}_dseg.nii.gz")
    rng = np.random.default_rng(0)
    scales = rng.uniform(1, 3, len(NAMES))
    for number, person in enumerate(PEOPLE.itertuples()):
        for session in ("pre", "post")[: 2 - number % 2]:
            courses, maps, gain = rng.standard_normal((100, len(MAPS))), MAPS * 1.0, 1
            if person.diagnosis == "SCHZ":
                courses[:, SM] = 0.8 * courses[:, SM] + 0.6 * courses[:, AUD]
                maps[DMN, PATCH], gain = 1, 3
            courses[:, DAN] *= np.exp((person.age - 38) / 30)
            courses[:, AUD] *= 1.5 if session == "post" else 1
            values = gain * scales * (courses @ maps + 0.6 * rng.standard_normal((100, len(NAMES))))
            who = (person.participant_id, f"ses-{session}")
            stem = f"{'_'.join(who)}_task-rest_{MNI}_seg-Toy_stat-mean_timeseries.tsv"
            path = root.joinpath(*who, "func", stem)
            write_table(path, values.round(3), NAMES, {"RepetitionTime": 2.0})
    PEOPLE.to_csv(root / "participants.tsv", sep="\t", index=False)
