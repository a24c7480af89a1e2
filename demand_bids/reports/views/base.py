"""What every view offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demand_bids.reports.pictures import Layout


class Scene(NamedTuple):
    """Where points lie, for the page's viewer. ``kind`` names the script that draws it.

    ``points`` holds the point at each of its cells, vertices or bars, or -1. ``arrays`` hold whole
    numbers, and ``facts`` go into JSON.
    """

    kind: str
    points: np.ndarray
    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]

    def of(self, numbers: np.ndarray) -> "Scene":
        """The same scene, with each point replaced by its entry in ``numbers``."""
        return self._replace(points=np.append(numbers, numbers.dtype.type(-1))[self.points])


class View(ABC):
    """Lays out the points of one geometry. ``values`` are a map over them, with a peak of 1."""

    description: str
    """A sentence that tells the reader what the pictures show."""
    point: str
    points: str
    """What one point is called, and several."""
    anatomical = True
    """Whether neighbouring pixels are neighbours in the brain, so that outlines mean something."""
    labels: Sequence[str] = ()
    """Each point's name, if points have names."""

    @abstractmethod
    def overview(self) -> Layout:
        """All points, the same for any map."""

    @abstractmethod
    def thumbnail(self) -> Layout:
        """The whole of a map in about 250 pixels of width."""

    @abstractmethod
    def whereabouts(self, values: np.ndarray) -> str:
        """Where a map is strongest, as a phrase."""

    @abstractmethod
    def scenes(self) -> list[Scene]:
        """What the page's viewer draws the points on."""

    def detail(self, values: np.ndarray) -> tuple[Layout, Layout]:
        """The layout that shows a map best, and a narrower one for its template."""
        return self.overview(), self.thumbnail()


def millimetres(position: np.ndarray) -> str:
    """Coordinates as text."""
    return ", ".join(str(round(float(part))).replace("-", "−") for part in position) + " mm"
