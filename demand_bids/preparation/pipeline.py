"""From a run's files to its masked, smoothed values, with an account of what was done."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from demand_bids.dataset.discovery import Run
from demand_bids.errors import BadDataError, MissingInputError, RunExcluded, UsageError
from demand_bids.log import listing
from demand_bids.preparation import blank_volumes, censoring, denoised, header_warnings, masking
from demand_bids.preparation.account import Account, Registered
from demand_bids.preparation.confounds import GLOBAL_SIGNAL, Confounds, read_confounds
from demand_bids.preparation.loading import Series, open_series, series_in_memory
from demand_bids.preparation.masking import MIN_POINTS
from demand_bids.preparation.memory import require_memory
from demand_bids.preparation.parcel_series import open_parcels
from demand_bids.preparation.prepared import Cleaning, Excluded, Prepared
from demand_bids.preparation.raw.steady_state import count_non_steady
from demand_bids.preparation.timing import repetition_time
from demand_bids.preparation.vertex_order import order_warnings
from demand_bids.settings import PreparationOptions
from demand_bids.spaces.geometry import Geometry, VolumeGeometry
from demand_bids.spaces.parcels import ParcelGeometry
from demand_bids.spaces.smoothing import can_smooth, smooth


def open_run(run: Run, memory_mb: int, atlas_image: Path | None = None) -> Series:
    """Read the header alone, and refuse a run that cannot fit in memory under any mask."""
    if run.problem:
        raise run.problem
    if run.format == "parcels":
        series = open_parcels(run.images[0], run.name.get("space"), atlas_image, run.atlas)
    else:
        series = open_series(run.images, run.format, run.name.get("space"))
    require_memory(series, run.raw, 0 if run.format == "nifti" else series.n_cells, memory_mb)
    return series


def prepare_run(
    run: Run, options: PreparationOptions, memory_mb: int, threads: int = 1
) -> Prepared | Excluded:
    """Raises a ``DemandError`` for a faulty run."""
    account, options = Account(), replace(options, **denoised.steps_left_out(run, options))
    if run.denoising:
        pipeline, variant = run.denoising.pipeline, run.denoising.variant
        account.facts["Denoised"] = {"Pipeline": pipeline, "Variant": variant}
    try:
        return _prepare(run, options, account, memory_mb, threads)
    except RunExcluded as reason:
        return Excluded(str(reason)[:1].upper() + str(reason)[1:].rstrip(".") + ".", account)


def _prepare(
    run: Run, options: PreparationOptions, account: Account, memory_mb: int, threads: int
) -> Prepared:
    series = open_run(run, memory_mb, options.atlas_image)
    seconds, timing_warnings = repetition_time(run.sidecars, series)
    timeline = denoised.Timeline.of(run, series.n_volumes)
    n_volumes = len(timeline.stored)
    account.facts |= {"RepetitionTime": seconds, "Volumes": n_volumes}
    account.warnings += [*series.warnings, *timing_warnings]
    _check_options(run, options, n_volumes, seconds)

    geometry, n_non_steady, blank = None, options.dummy_scans, np.zeros(n_volumes, dtype=bool)
    if run.raw:
        series, geometry, confounds, blank = _preprocess(series, seconds, options, account, threads)
        n_non_steady = n_volumes - series.n_volumes
    else:
        confounds = _confounds(run, n_volumes, options, account)
    geometry, origin = _choose_mask(run, series, geometry, options, account)
    require_memory(series, False, geometry.n_points, memory_mb)
    values, mean_image = masking.extract(series, geometry)
    del series
    if run.raw:
        values = np.pad(values, ((n_volumes - len(values), 0), (0, 0)), constant_values=np.nan)
    else:
        values = timeline.restore(values)
        blank = blank_volumes.find_blank(values)
        blank_volumes.fill_with_mean(values, blank)
    if n_non_steady is None:
        n_non_steady = confounds.n_non_steady or _detect_non_steady(values)
    lost = _lost_volumes(blank, timeline.outliers, confounds, n_non_steady, account)
    confounds = confounds.bridged(lost)
    regressors, lacking = confounds.regressors(options.denoise, options.high_pass)
    account.warnings += lacking if confounds.columns else []
    account.warnings += confounds.warnings if regressors or options.censoring_threshold else ()

    values, geometry = _drop_unusable(run, values, geometry, n_non_steady, account)
    if options.global_signal:
        regressors[GLOBAL_SIGNAL] = _global_signal(run, confounds, values)
    account.facts |= {"Mask": origin, "Confounds": list(regressors)}
    kept = _censor(run, confounds, lost, n_non_steady, seconds, options, account)
    columns = np.column_stack([np.empty((n_volumes, 0)), *regressors.values()])
    cleaning = Cleaning(kept, columns, seconds, options.high_pass)
    basis = cleaning.basis(slice(n_non_steady, None))
    account.facts["DegreesOfFreedom"] = len(basis) - basis.shape[1]

    values[:n_non_steady] = np.nan_to_num(values[:n_non_steady], nan=0, posinf=0, neginf=0)
    values -= values[n_non_steady:].mean(axis=0)
    if run.raw:
        values[:n_non_steady] = 0
    # Whatever the image's unit, squares must stay within float32.
    unit = 2.0 ** int(np.frexp(np.ptp(values[n_non_steady:]))[1])
    values *= np.float32(1 / unit)
    account.warnings += order_warnings(values, geometry)
    account.warnings += header_warnings.unsuited_defaults(geometry, options, account.facts)
    _smooth(values, geometry, options.smoothing_fwhm, account)
    units = unit / _kept_by_smoothing(geometry, account.facts["SmoothingFwhm"])
    account.traces["reference"] = (mean_image / (np.abs(mean_image).max() or 1)).astype(np.float16)
    return Prepared(values, geometry, cleaning, account, units)


def _check_options(run: Run, options: PreparationOptions, n_volumes: int, seconds: float) -> None:
    if options.high_pass * seconds >= 0.5:
        raise UsageError(
            f"--high-pass {options.high_pass:g} Hz would remove every frequency of "
            f"{run.images[0]}, whose repetition time is {seconds:g} s. Choose a lower value."
        )
    if options.mask and run.format != "nifti":
        kind = "a parcel series" if run.format == "parcels" else "a surface"
        raise UsageError(f"--mask is for volumes, and {run.images[0]} is {kind}. Leave it out.")
    if options.atlas_image and run.format != "parcels":
        raise UsageError(f"--atlas-image is for parcel series, not {run.images[0]}. Leave it out.")
    if n_volumes - (options.dummy_scans or 0) <= censoring.MIN_DEGREES_OF_FREEDOM:
        dropped = f", of which --dummy-scans drops {options.dummy_scans}"
        raise RunExcluded(
            f"Too few volumes: the run has {n_volumes}{dropped if options.dummy_scans else ''}, "
            f"and more than {censoring.MIN_DEGREES_OF_FREEDOM} are needed."
        )


def _preprocess(
    series: Series,
    seconds: float,
    options: PreparationOptions,
    account: Account,
    threads: int,
) -> tuple[Series, Geometry, Confounds, np.ndarray]:
    """The run in the template's space, its brain, its confounds, and flags for blank volumes."""
    # Slow to import, and preprocessed runs never need it.
    from demand_bids.preparation.raw.pipeline import preprocess

    grid, volumes = series.grid(), series.read_all()
    assert isinstance(grid, VolumeGeometry)
    frames = volumes.reshape((-1, series.n_volumes), order="F").T
    blank = blank_volumes.find_blank(frames)
    blank_volumes.fill_with_neighbours(frames, blank)
    account.warnings += header_warnings.two_orientations(series.path)
    try:
        # A fixed seed, because all methods share the files that this step leaves.
        result = preprocess(
            volumes,
            grid.affine,
            repetition_time=seconds,
            dummy_scans=options.dummy_scans,
            seed=0,
            threads=threads,
        )
    except BadDataError as error:
        raise BadDataError(f"{series.path}: {error}") from error
    geometry = VolumeGeometry(result.mask, result.affine)
    account.registered = Registered(
        geometry, result.confounds, result.transform_files, result.quality
    )
    columns = {name: column.to_numpy(float) for name, column in result.confounds.items()}
    confounds = Confounds.of(series.path, series.n_volumes, columns)
    return series_in_memory(series.path, result.volumes, result.affine), geometry, confounds, blank


def _confounds(
    run: Run, n_volumes: int, options: PreparationOptions, account: Account
) -> Confounds:
    if run.desc:
        account.warnings.append(
            f"The input is desc-{run.desc}, not desc-preproc. If it is already smoothed or "
            "denoised, pass --smoothing-fwhm 0 or --denoise none."
        )
    needed = options.denoise not in ("auto", "none") or options.fd_threshold
    if run.confounds and (needed or options.denoise == "auto" or run.confounds.exists()):
        try:
            n_dropped = denoised.dropped_at_start(run.sidecars) if run.denoising else 0
            confounds = read_confounds(run.confounds, n_volumes, n_dropped)
        except BadDataError as error:
            if needed or not run.denoising:
                raise
            # giga_connectome does not say which volumes it has scrubbed.
            cause = str(error).partition(". ")[0]
            account.warnings.append(f"Head motion is not shown, since {cause}.")
            return Confounds(run.images[0], n_volumes)
        if not confounds.columns and options.denoise != "none":
            raise BadDataError(
                f"{run.confounds} has none of fMRIPrep's columns, such as trans_x or "
                "white_matter. Check its header row, or pass --denoise none."
            )
        return confounds
    if needed:
        raise MissingInputError(
            f"{run.images[0]} has no confounds table beside it, which the chosen --denoise or "
            "--fd-threshold needs. Add its desc-confounds_timeseries.tsv, or pass --denoise none."
        )
    if options.denoise == "auto":
        account.warnings.append(
            "The run has no confounds table, so no confound was removed and no volume censored."
        )
    return Confounds(run.images[0], n_volumes)


def _global_signal(run: Run, confounds: Confounds, values: np.ndarray) -> np.ndarray:
    """The table's is from before any denoising, and would put back what that has removed."""
    stated = None if run.denoising else confounds.global_signal
    if stated is not None:
        return stated
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(values.mean(axis=1, dtype=np.float64), posinf=0, neginf=0)


def _choose_mask(
    run: Run,
    series: Series,
    registered: Geometry | None,
    options: PreparationOptions,
    account: Account,
) -> tuple[Geometry, str]:
    """The points to analyse, and a phrase for where they came from."""
    grid = series.grid()
    if not isinstance(grid, VolumeGeometry):
        return grid, "every point that holds a signal"
    if path := options.mask or run.mask:
        geometry, warnings = masking.apply_mask(path, series)
        account.warnings += warnings
        return geometry, f"the mask {path.name}" if options.mask else "the run's brain mask"
    return registered or masking.compute_mask(series), "a mask computed from the run"


def _detect_non_steady(values: np.ndarray) -> int:
    """From the mean intensity, which says nothing once each point is demeaned."""
    opening = values[:64]
    opening = opening[:, np.isfinite(opening).all(axis=0)]
    if not opening.size or opening.mean() < 2 * opening.std(axis=0).mean():
        return 0
    return count_non_steady(opening.mean(axis=1, dtype=np.float64))


def _lost_volumes(
    blank: np.ndarray,
    expected: np.ndarray,
    confounds: Confounds,
    n_non_steady: int,
    account: Account,
) -> np.ndarray:
    """Flags the later volumes that are blank or not steady. The ``expected`` need no warning."""
    later = np.arange(len(blank)) >= n_non_steady
    blank, marked = blank & later, confounds.non_steady & later
    # --dummy-scans overrules the marks at the start.
    marked[: confounds.n_non_steady] = False
    if blank.any():
        account.facts["BlankVolumes"] = int(blank.sum())
    for flags, words in (
        (blank & ~expected, "blank volumes, which are empty or were filled in by another tool"),
        (marked, "volumes that are marked as non-steady in mid-run"),
    ):
        if flags.any():
            numbers = listing([str(volume + 1) for volume in np.flatnonzero(flags)])
            account.warnings.append(f"Censored {flags.sum()} {words}: {numbers}.")
    return blank | marked


def _drop_unusable(
    run: Run, values: np.ndarray, geometry: Geometry, n_non_steady: int, account: Account
) -> tuple[np.ndarray, Geometry]:
    usable = masking.usable_points(values[min(n_non_steady, len(values) - 2) :])
    n_usable = int(usable.sum())
    if n_usable < MIN_POINTS:
        raise BadDataError(
            f"The mask of {run.images[0]} is empty or nearly so: {n_usable} of its {len(usable)} "
            "points are finite and vary in time. Check the image and its mask."
        )
    n_unusable = len(usable) - n_usable
    account.facts |= {"Points": n_usable, "UnusablePoints": n_unusable}
    if not n_unusable:
        return values, geometry
    # A surface always has some: its medial wall.
    if run.format == "nifti":
        account.warnings.append(
            f"{n_unusable:,} of {len(usable):,} voxels were NaN, infinite or constant, and were "
            "left out of the mask."
        )
    if isinstance(geometry, ParcelGeometry):
        lost = [geometry.labels[cell] for cell in geometry.cells[~usable]]
        account.warnings.append(
            f"{n_unusable:,} of {len(usable):,} parcels have missing values or do not vary, and "
            f"were left out: {listing(lost[:3])}{' and others' * (len(lost) > 3)}."
        )
    return values.compress(usable, axis=1), geometry.keep(usable)


def _censor(
    run: Run,
    confounds: Confounds,
    lost: np.ndarray,
    n_non_steady: int,
    seconds: float,
    options: PreparationOptions,
    account: Account,
) -> np.ndarray:
    n_volumes, displacement = confounds.n_volumes, confounds.displacement
    threshold = options.censoring_threshold
    if threshold and displacement is None:
        if options.fd_threshold or options.denoise != "auto":
            raise BadDataError(
                f"{confounds.source} has neither framewise_displacement nor motion parameters, "
                "so no volume can be censored. Pass --fd-threshold 0."
            )
        threshold = 0
    kept = censoring.keep_volumes(n_volumes, n_non_steady, displacement, threshold) & ~lost
    # The first steady volume has no steady predecessor to have moved from.
    moving = np.empty(0) if displacement is None else displacement[n_non_steady + 1 :]
    account.facts |= {
        "NonSteady": n_non_steady,
        "Censored": n_volumes - n_non_steady - int(kept.sum()),
        "Kept": int(kept.sum()),
        "Strategy": options.denoise,
        "FdThreshold": threshold or None,
        "MeanFD": float(moving.mean()) if len(moving) else None,
        "MaxFD": float(moving.max()) if len(moving) else None,
        "HighPass": options.high_pass,
    }
    if run.denoising and displacement is None:
        account.facts["MeanFD"] = denoised.mean_displacement(run.sidecars)
    account.traces |= {
        "framewise_displacement": np.full(n_volumes, np.nan)
        if displacement is None
        else displacement,
        "kept": kept,
        "motion": confounds.motion,
    }
    censoring.require_enough(kept, n_non_steady, seconds)
    return kept


def _smooth(values: np.ndarray, geometry: Geometry, fwhm: float, account: Account) -> None:
    if fwhm and geometry.format == "parcels":
        account.warnings.append("--smoothing-fwhm has no effect on parcels.")
        fwhm = 0
    if fwhm and not can_smooth(geometry):
        account.warnings.append(
            "The run was not smoothed, because its mesh is neither fsLR 32k (91k in CIFTI) nor "
            "fsaverage3 to 7. Resample it to one of them, or smooth it beforehand, for instance "
            "with Connectome Workbench, and pass --smoothing-fwhm 0."
        )
        fwhm = 0
    if fwhm:
        smooth(values, geometry, fwhm)
        if mesh := geometry.mesh_name():
            account.facts["SmoothingMesh"] = mesh
    account.facts["SmoothingFwhm"] = fwhm


def _kept_by_smoothing(geometry: Geometry, fwhm: float) -> np.ndarray:
    """Near the mask's rim, smoothing dims the signal, and the rim differs between people."""
    ones = np.ones((1, geometry.n_points), dtype=np.float32)
    if fwhm:
        smooth(ones, geometry, fwhm)
    return ones[0].astype(np.float64)
