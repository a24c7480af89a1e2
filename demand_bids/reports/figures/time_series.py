"""A network's time course and its spectrum."""

import numpy as np
from markupsafe import Markup

from demand_bids.derivatives.records import RunRecord
from demand_bids.reports.figures.charts import BLUE, INK, Axis, Chart

_HEIGHT = 124


def time_axis(n_volumes: int, repetition_time: float, label: str = "Time (s)") -> Axis:
    """Each volume takes up its own stretch, centred on its onset."""
    return Axis(label, -repetition_time / 2, (n_volumes - 0.5) * repetition_time)


def standardise(course: np.ndarray) -> np.ndarray:
    """Z-scores of the volumes that are not NaN."""
    return (course - np.nanmean(course)) / (np.nanstd(course) or 1)


def power_spectrum(course: np.ndarray, repetition_time: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies (Hz) and power, with a peak of 1, averaged over three neighbouring bins.

    Censored volumes (NaN) keep their place in time and add nothing, so no frequency shifts.
    """
    power = np.abs(np.fft.rfft(np.nan_to_num(standardise(course))))[1:] ** 2
    smooth = np.convolve(np.pad(power, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    return np.fft.rfftfreq(len(course), repetition_time)[1:], smooth / (smooth.max() or 1)


def mark_joins(chart: Chart, record: RunRecord) -> None:
    """A line wherever one of several combined runs ends and the next begins."""
    for _, span in record.spans[1:]:
        chart.cut((span.start - 0.5) * record.info["Preparation"]["RepetitionTime"], colour=INK)


def _mean_spectrum(course: np.ndarray, record: RunRecord) -> tuple[np.ndarray, np.ndarray]:
    """Each run has its own spectrum, so that none reaches across a join."""
    spectra = [
        power_spectrum(course[span], member["Preparation"]["RepetitionTime"])
        for member, span in record.spans
    ]
    frequencies = min((own for own, _ in spectra), key=lambda own: own[-1])
    power = np.sum([np.interp(frequencies, *spectrum) for spectrum in spectra], axis=0)
    return frequencies, power / (power.max() or 1)


def course_charts(course: np.ndarray, record: RunRecord, name: str) -> list[Markup]:
    """``course`` has a value for every input volume, NaN where it was not kept."""
    repetition_time = record.info["Preparation"]["RepetitionTime"]
    scores = standardise(course)
    reach = max(3.0, 1.05 * float(np.nanmax(np.abs(scores))))
    series = Chart(
        f"Time course of network {name}",
        time_axis(len(course), repetition_time),
        Axis("z", -reach, reach),
        size=(520, _HEIGHT),
    )
    series.shade(np.isnan(course), repetition_time)
    series.line(np.arange(len(course)) * repetition_time, scores, BLUE, width=1.2)
    mark_joins(series, record)
    spectrum = Chart(
        f"Power spectrum of network {name}",
        Axis("Frequency (Hz)", 0, 0.5 / repetition_time),
        Axis("Power", 0, 1.05),
        size=(270, _HEIGHT),
    )
    spectrum.line(*_mean_spectrum(course, record), BLUE, width=1.2)
    return [series.svg(), spectrum.svg()]
