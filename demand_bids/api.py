"""The Python interface: ``decompose`` a run, or ``load`` an output folder."""

import copy
import tempfile
import warnings
from dataclasses import dataclass, fields, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.dataset.given_runs import as_file, given_run, split_into_runs
from demand_bids.decomposition.base import DecompositionWarning
from demand_bids.derivatives.group_records import GroupRecord, find_group_records
from demand_bids.derivatives.images import make_images
from demand_bids.derivatives.provenance import record_settings
from demand_bids.derivatives.records import Record, ReferenceRecord, RunRecord, iter_run_records
from demand_bids.derivatives.run_results import MOST_THREADS
from demand_bids.errors import BadDataError, MissingInputError, UsageError
from demand_bids.execution.resources import available_cores, available_memory_mb
from demand_bids.files.atomic import write_file
from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.preparation.combining import combination_of
from demand_bids.reference.choosing import References
from demand_bids.reference.fitting import fit_reference
from demand_bids.reports.group import group_page
from demand_bids.reports.notebook import summary
from demand_bids.reports.participant import run_page
from demand_bids.settings import OPTIONS, AnalysisOptions, absolute_path, suggestion
from demand_bids.workflows.jobs import repeatable_arithmetic
from demand_bids.workflows.run import analyse_runs


class Decomposition:
    """The hierarchy of networks of a run or a group, as ``decompose`` and ``load`` return it.

    Layers count from 1, the finest. In a notebook it shows its tree and its table.

    Example:
        >>> result = demand_bids.load("out").runs[0]
        >>> dmn = result.networks.query("layer == 1 and template == 'DMN'")
        >>> nilearn.image.index_img(result.maps_img(1), dmn["component"] - 1)
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def entities(self) -> dict[str, str]:
        """The BIDS entities of its files, such as ``sub``; ``desc`` is the method."""
        return dict(self._record.named().entities)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The number of maps in each layer; empty for an excluded run, and for pure noise."""
        return self._record.ranks

    @property
    def networks(self) -> pd.DataFrame:
        """networks.tsv: a row for each map, with its name, parent, flags and reproducibility."""
        return self._included().networks

    @property
    def info(self) -> dict[str, Any]:
        """A copy of decomposition.json: settings, preparation, evidence and warnings."""
        return copy.deepcopy(dict(self._record.info))

    @property
    def reference(self) -> "ReferenceFit | None":
        """This run's version of a reference's networks; None if it was given no reference."""
        record = self._record
        if isinstance(record, RunRecord) and (fit := record.reference):
            return ReferenceFit(record, fit)
        return None

    def maps_img(self, layer: int = 1) -> Any:
        """A layer's spatial maps, in the format of the input.

        Args:
            layer: from 1 to ``len(ranks)``.

        Returns:
            A 4D ``Nifti1Image``, a ``Cifti2Image``, a (left, right) pair of ``GiftiImage``, or
            for parcel series a ``DataFrame`` with a row for each parcel. Map k is component k + 1.

        Example:
            >>> nilearn.plotting.plot_prob_atlas(result.maps_img(1))
        """
        record = self._holding(layer)
        return _as_image(record, layer, "components", record.maps(layer))

    def time_courses(self, layer: int = 1) -> pd.DataFrame:
        """A layer's time courses. A group has none.

        Args:
            layer: from 1 to ``len(ranks)``.

        Returns:
            A row for every input volume, NaN where it was dropped or censored, and the columns
            ``component_01``, …, each of unit length. Combined runs follow one another.

        Example:
            >>> connectivity = result.time_courses(1).corr()
        """
        if isinstance(self._record, GroupRecord):
            raise ValueError("A group has no time courses; each of its runs has its own.")
        return self._holding(layer).table("mixing", layer)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write the report: one HTML file that needs nothing else.

        Args:
            path: the file to write or replace.

        Returns:
            That path.

        Example:
            >>> result.report("page.html")
        """
        record, page = self._record, Path(path).expanduser()
        if isinstance(record, RunRecord):
            write_file(page, run_page(record))
        else:
            assert isinstance(record, GroupRecord)
            write_file(page, group_page(record.root, [record]))
        return page

    def save_figure(
        self,
        path: str | PathLike[str],
        network: str | None = None,
        *,
        threshold: float = REGION_LEVEL,
    ) -> Path:
        """Save the tree, or one network, as a figure for a paper, 180 mm wide.

        Args:
            path: the file to write or replace. It ends in .png (400 dpi), or in .svg or .pdf,
                whose text and lines can be edited.
            network: a number as in the report, such as "1.3" for component 3 of layer 1, or a
                name such as "DMN" for its canonical network. By default the whole tree.
            threshold: the share of a map's peak from which it is coloured, from 0 to below 1.
                It is a display level, not a statistical threshold.

        Returns:
            That path.

        Raises:
            ValueError: for another ending, a threshold out of range, or an unknown network.

        Example:
            >>> result.save_figure("tree.pdf")
            >>> result.save_figure("dmn.png", "DMN", threshold=0.4)
        """
        # matplotlib takes long to import, and nothing else needs it.
        from demand_bids.reports.paper import paper_figure

        file = Path(path).expanduser()
        write_file(file, paper_figure(self._holding(1), file, network, threshold))
        return file

    def _included(self) -> Record:
        record = self._record
        if isinstance(record, RunRecord) and record.excluded:
            raise BadDataError(f"{record.name or 'The run'} was excluded. {record.info['Reason']}")
        return record

    def _holding(self, layer: int) -> Record:
        record = self._included()
        if not self.ranks:
            raise ValueError("No network stood out from the noise, so there is no layer.")
        if not isinstance(layer, Integral) or not 1 <= layer <= len(self.ranks):
            raise ValueError(f"Expected a layer from 1 to {len(self.ranks)}, got {layer!r}.")
        return record

    def __repr__(self) -> str:
        return f"<Decomposition {self._record.named()}, ranks {self.ranks}>"

    def _repr_html_(self) -> str:
        return summary(self._record)


class ReferenceFit(Decomposition):
    """A run's version of a reference's networks, in the reference's order.

    ``networks`` has the run's own tree and a summary of its departures, and ``report`` writes the
    run's page.

    Example:
        >>> fit = demand_bids.decompose(bold, reference="controls/group").reference
        >>> fit.maps_img(1), fit.time_courses(1), fit.departures_img(1)
    """

    def __init__(self, run: RunRecord, record: ReferenceRecord) -> None:
        super().__init__(record)
        self._run, self._fit = run, record

    def departures_img(self, layer: int = 1) -> Any:
        """A z-map for each network: where this run departs from the reference's people.

        Args:
            layer: from 1 to ``len(ranks)``.

        Returns:
            An image like that of ``maps_img``. The scores are not corrected for the many points.

        Raises:
            ValueError: if the reference does not say how its people differ, as an atlas does not.
        """
        if not self._fit.info["Departures"]:
            raise ValueError(" ".join(self._fit.info["Notes"]))
        return _as_image(self._holding(layer), layer, "statmap", self._fit.departures(layer))

    def report(self, path: str | PathLike[str]) -> Path:
        return Decomposition(self._run).report(path)

    def _repr_html_(self) -> str:
        return self.networks.to_html(index=False, float_format="{:.2f}".format)


def _as_image(record: Record, layer: int, suffix: str, values: np.ndarray) -> Any:
    images = make_images(record.named(layer), suffix, record.geometry, values)
    return images[0] if len(images) == 1 else tuple(images)


@dataclass(frozen=True)
class Study:
    """An output folder, as ``load`` returns it.

    Attributes:
        runs: a result for each run and method, excluded runs included, in the order of their names.
        groups: a result for each cohort and method.
    """

    runs: list[Decomposition]
    groups: list[Decomposition]

    def __repr__(self) -> str:
        return f"<Study: runs {len(self.runs)}, groups {len(self.groups)}>"


def load(folder: str | PathLike[str]) -> Study:
    """Open what the command wrote, in this or any earlier release.

    Images and tables are read only when they are asked for, and nothing is written.

    Args:
        folder: the command's OUTPUT_DIR.

    Returns:
        Its ``runs`` and ``groups``.

    Raises:
        DemandError: if the folder holds no result, or one of a later format.

    Example:
        >>> study = demand_bids.load("out")
        >>> {run.entities["sub"]: run.ranks for run in study.runs}
        >>> study.groups[0].maps_img(2)
    """
    root = Path(folder).expanduser().absolute()
    runs, groups = list(iter_run_records(root)), find_group_records(root)
    if not runs and not groups:
        raise MissingInputError(f"{root} holds no results. Give the command's output folder.")
    return Study([*map(Decomposition, runs)], [*map(Decomposition, groups)])


def decompose(
    bold: Any,
    *,
    mask: Any = None,
    confounds: Any = None,
    t_r: Any = None,
    space: str | None = None,
    raw: bool | None = None,
    reference: Any = None,
    **options: Any,
) -> Decomposition:
    """Prepare a run and find its hierarchy of networks, exactly as participant level does.

    A file with a BIDS name brings its mask, confounds, repetition time and space along.

    Args:
        bold: a path or a nibabel image (4D NIfTI or CIFTI); GIFTI as (left, right) or a nilearn
            ``SurfaceImage``; parcel series as a path or a time × parcel table. A list of runs of
            one person is cleaned run by run and fitted as one.
        mask: a path or an image, on any grid. By default the run's own, or one computed from it.
        confounds: a path or a ``DataFrame`` with fMRIPrep's columns and a row for each volume;
            for several runs, a list.
        t_r: the repetition time in seconds; by default from a sidecar, or else the header.
        space: such as "MNI152NLin2009cAsym", "fsaverage5" or "fsLR". Networks are named only in
            a standard space, or with ``templates``.
        raw: whether to correct motion and register the run to MNI space first. By default a
            run with a raw BIDS name is raw, unless it is given ``confounds`` or a ``space``.
        reference: an output folder with group results, its group/ folder, or a path or an image
            of maps. The result's ``reference`` then holds this person's version of its networks.
        **options: the command's preparation and model options, spelled with underscores, such as
            ``denoise="simple"``, ``smoothing_fwhm=0`` or ``ranks=(25, 6)``.

    Returns:
        The result, in memory. Whatever the command would warn of is a ``DecompositionWarning``.

    Raises:
        DemandError: for a faulty input or option, and for a run that the command would exclude.

    Example:
        >>> result = demand_bids.decompose("sub-01_task-rest_space-fsLR_den-91k_bold.dtseries.nii")
        >>> result = demand_bids.decompose(image, mask=mask, confounds=table, t_r=2.0)
        >>> result.ranks
        (25, 6)
    """
    given = split_into_runs(bold)
    with tempfile.TemporaryDirectory(prefix="demand-") as name, repeatable_arithmetic():
        folder = Path(name)
        chosen = _read_options({"mask": mask, **options}, folder)
        runs = [
            given_run(images, folder, confounds=table, t_r=seconds, space=space, raw=raw)
            for images, table, seconds in zip(
                given,
                _for_each_run(confounds, "confounds", len(given), shareable=False),
                _for_each_run(t_r, "t_r", len(given), shareable=True),
                strict=True,
            )
        ]
        threads = min(MOST_THREADS, available_cores())
        combination = combination_of(runs)
        if reference is not None:
            held = References(as_file(reference, "reference", folder))
            reference = held.choose(combination.name, runs[0].format, chosen.method)
        record, _ = analyse_runs(
            combination, chosen, record_settings(chosen), available_memory_mb(), threads, reference
        )
        if reference and not record.excluded:
            record = replace(record, unwritten_reference=fit_reference(record, reference))
    result = Decomposition(record)
    result._included()
    for part in filter(None, (record, record.reference)):
        for sentence in part.info["Warnings"]:
            warnings.warn(sentence, DecompositionWarning, stacklevel=2)
    return result


def _for_each_run(value: Any, name: str, n_runs: int, *, shareable: bool) -> list[Any]:
    listed = list(value) if isinstance(value, list | tuple) else [value]
    if len(listed) == 1 and (shareable or value is None):
        return listed * n_runs
    if len(listed) != n_runs:
        raise UsageError(f"Expected {name} for each of the {n_runs} runs, got {len(listed)}.")
    return listed


def _read_options(keywords: dict[str, Any], folder: Path) -> AnalysisOptions:
    """Keywords pass the same checks as flags."""
    known, values = [entry.name for entry in fields(AnalysisOptions) if entry.metadata], {}
    for name, value in keywords.items():
        if name not in known:
            raise TypeError(f"decompose() has no option {name!r}.{suggestion(name, known)}")
        if value is None:
            continue
        option = OPTIONS[name]
        if option.read is absolute_path:
            value = as_file(value, name, folder)
        words = value if isinstance(value, list | tuple | np.ndarray) else [value]
        try:
            values[name] = option.value([str(word) for word in words])
        except ValueError as error:
            raise UsageError(f"{name}: {error}.") from error
    return AnalysisOptions(given=frozenset(values), **values)
