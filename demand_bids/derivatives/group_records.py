"""Reading back what group level wrote. docs/outputs.md describes the format."""

from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.records import Record
from demand_bids.derivatives.schema import MARKER, GroupInfo
from demand_bids.files.tables import read_derivative_table

DESIGN_LABELS = {"split-half": "SplitHalf", "retest": "Retest"}
OUTDATED = (
    "These group results are of an earlier release, and some of their figures mislead: noise "
    "scores well on guided within, ICC and difference count data quality as a trait, relmat "
    "holds the global signal, and some intervals are too narrow. Redo them by running "
    "group level with --overwrite; participant level need not run again."
)


class GroupRecord(Record):
    """One cohort (a task in a space) under one method.

    Its tables are networks, reproducibility, reliability, people, similarity, accuracy, runs
    and, with two layers or more, trees; ``group_columns`` describes them.
    """

    info: GroupInfo

    @property
    def outdated(self) -> bool:
        """Whether it is of the first release, some of whose figures mislead."""
        return self.info["FormatVersion"] == 1

    def similarity_matrix(self, design: str, fit: str, layer: int) -> np.ndarray | None:
        """Test person × retest person, in the order of ``info["Designs"][design]["People"]``."""
        key = f"{design}_{fit}_{layer}"
        return self.arrays("matrices", only=[key]).get(key)

    def icc(self, design: str, layer: int) -> np.ndarray:
        """Network × point, for the layers that the design has in the reliability table."""
        return self.image("icc", layer, DESIGN_LABELS[design])


def group_markers(root: Path) -> list[Path]:
    """The groups' decomposition.json files, in the order of their names."""
    return sorted(root.glob(f"group/*_{MARKER}"))


def find_group_records(root: Path) -> list[GroupRecord]:
    """Every finished cohort and method, in the order of their names."""
    records = (GroupRecord.open(root, path) for path in group_markers(root))
    return [record for record in records if record]


def read_comparison(root: Path, name: Name) -> pd.DataFrame | None:
    """The table that compares methods on one cohort; None unless there are several."""
    path = root / name.file("comparison.tsv")
    return read_derivative_table(path) if path.is_file() else None
