"""What every view offers."""

from abc import ABC, abstractmethod

import numpy as np

from demand_bids.reports.pictures import Layout


class View(ABC):
    """Lays out the points of one geometry. ``values`` are a map over them, with a peak of 1."""

    description: str
    """A sentence that tells the reader what the pictures show."""
    point: str
    points: str
    """What one point is called, and several."""
    anatomical = True
    """Whether neighbouring pixels are neighbours in the brain, so that outlines mean something."""

    @abstractmethod
    def overview(self) -> Layout:
        """All points, the same for any map."""

    @abstractmethod
    def thumbnail(self) -> Layout:
        """The whole of a map in about 250 pixels of width."""

    @abstractmethod
    def whereabouts(self, values: np.ndarray) -> str:
        """Where a map is strongest, as a phrase."""

    def detail(self, values: np.ndarray) -> tuple[Layout, Layout]:
        """The layout that shows a map best, and a narrower one for its template."""
        return self.overview(), self.thumbnail()


def millimetres(position: np.ndarray) -> str:
    """Coordinates as text."""
    return ", ".join(str(round(float(part))).replace("-", "−") for part in position) + " mm"
