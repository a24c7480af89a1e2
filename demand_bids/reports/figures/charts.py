"""Charts as SVG text, which is sharp at any size and costs next to nothing to draw."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from demand_bids.reports.pictures import Picture

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK, MUTED, GREY, FAINT, SHADE = "#1c2430", "#566070", "#98a1ad", "#e6e9ee", "#fbe3d3"
CHARACTER_WIDTH = 6.4
_FONT = "-apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"


def element(tag: str, content: str | None = None, **attributes: Any) -> Markup:
    """One SVG element. Attribute values, and content that is not ``Markup``, are escaped."""
    written = "".join([_attribute(*pair) for pair in attributes.items() if pair[1] is not None])
    rest = "/>" if content is None else f">{escape(content)}</{tag}>"
    return Markup(f"<{tag}{written}{rest}")


def _attribute(key: str, value: object) -> str:
    # A page has thousands, and markupsafe takes several times as long for each.
    text = f"{value:.5g}" if isinstance(value, float) else html.escape(str(value))
    return f' {key.replace("_", "-")}="{text}"'


def document(parts: Sequence[str], width: float, height: float, alt: str, role: str) -> Markup:
    """An SVG that works inside a page and as a file of its own."""
    return element(
        "svg",
        Markup("").join(parts),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width:.0f} {height:.0f}",
        width=round(width),
        height=round(height),
        role=role,
        aria_label=alt,
        font_family=_FONT,
        font_size=11,
        fill=MUTED,
    )


def shorten(text: str, characters: int) -> str:
    return text if len(text) <= characters else text[: max(characters - 1, 1)] + "…"


def jitter(count: int) -> np.ndarray:
    """Offsets from −1 to 1 that spread dots evenly, and always alike."""
    return 2 * ((0.5 + 0.618034 * np.arange(count)) % 1) - 1


@dataclass(frozen=True)
class Axis:
    """A scale from ``low`` to ``high``. ``names`` label the positions 0, 1, … of categories."""

    label: str
    low: float
    high: float
    names: Sequence[str] | None = None
    whole: bool = False

    @classmethod
    def around(cls, label: str, *values: ArrayLike, whole: bool = False) -> "Axis":
        """A scale that holds all finite values, with a little room. A 0 among them ends it."""
        pooled = np.concatenate([np.ravel(np.asarray(each, dtype=float)) for each in values])
        finite = pooled[np.isfinite(pooled)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
        room = 0.06 * (high - low) or 0.05 * abs(high) or 1.0
        return cls(label, low - room * (low != 0), high + room, whole=whole)

    @classmethod
    def of(cls, names: Sequence[str], label: str = "", *, downwards: bool = False) -> "Axis":
        ends = (-0.5, max(len(names), 1) - 0.5)
        return cls(label, ends[downwards], ends[not downwards], names)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.names is not None:
            return [(float(position), name) for position, name in enumerate(self.names)]
        low, high = sorted((self.low, self.high))
        rough = (high - low) / max(most, 5)
        power = 10 ** np.floor(np.log10(rough))
        step = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
        step = max(step, 1) if self.whole else step
        digits = max(0, -int(np.floor(np.log10(step) + 1e-9)))
        values = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        return [(value, f"{value + 0:.{digits}f}".replace("-", "−")) for value in values]


class Chart:
    """A pair of axes. Marks take data units and leave out what is not finite."""

    def __init__(
        self,
        alt: str,
        x: Axis,
        y: Axis,
        *,
        size: tuple[int, int] = (360, 220),
        left: int | None = None,
        legend: Sequence[tuple[str, str]] = (),
    ) -> None:
        self.alt, self.x, self.y, self.size, self._legend = alt, x, y, size, legend
        self._top = 24 if legend else 8
        self._bottom = size[1] - (34 if x.label else 20)
        self._y_ticks = y.ticks(min((self._bottom - self._top) // 18, 8))
        widest = max((len(text) for _, text in self._y_ticks), default=0)
        self._left = left or round(CHARACTER_WIDTH * widest) + (28 if y.label else 12)
        self._right = size[0] - 12
        self._marks: list[str] = []

    def _across(self, x: ArrayLike) -> np.ndarray:
        share = (np.asarray(x, dtype=float) - self.x.low) / (self.x.high - self.x.low)
        return self._left + share * (self._right - self._left)

    def _down(self, y: ArrayLike) -> np.ndarray:
        share = (np.asarray(y, dtype=float) - self.y.low) / (self.y.high - self.y.low)
        return self._bottom - share * (self._bottom - self._top)

    def _place(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return np.column_stack(np.broadcast_arrays(self._across(x), self._down(y)))

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, *, width: float = 1.4, dashed: bool = False
    ) -> None:
        """A line that breaks at NaN."""
        points = _thin(self._place(x, y), self.size[0])
        finite = np.isfinite(points).all(axis=1)
        starts = finite & ~np.r_[False, finite[:-1]]
        path = "".join(
            f"M{across:.1f} {down:.1f}h0" if start else f"L{across:.1f} {down:.1f}"
            for (across, down), start in zip(points[finite].tolist(), starts[finite], strict=True)
        )
        self._stroke(path, colour, width, "5 4" if dashed else None)

    def _stroke(self, path: str, colour: str, width: float, dashes: str | None = None) -> None:
        style = {"stroke_linejoin": "round", "stroke_linecap": "round", "stroke_dasharray": dashes}
        self._marks.append(
            element("path", None, d=path, fill="none", stroke=colour, stroke_width=width, **style)
        )

    def segments(
        self,
        start: tuple[ArrayLike, ArrayLike],
        end: tuple[ArrayLike, ArrayLike],
        colour: str,
        width: float = 1.4,
    ) -> None:
        """Straight pieces between two sets of (x, y)."""
        ends = np.hstack(np.broadcast_arrays(self._place(*start), self._place(*end)))
        rows = ends[np.isfinite(ends).all(axis=1)].tolist()
        self._stroke(
            "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*r) for r in rows), colour, width
        )

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, radius: float = 3) -> None:
        points = self._place(x, y)
        rows = points[np.isfinite(points).all(axis=1)].tolist()
        self._stroke("".join("M{:.1f} {:.1f}h0".format(*row) for row in rows), colour, 2 * radius)

    def box(self, x: tuple[float, float], y: tuple[float, float] | None, colour: str) -> None:
        """A filled rectangle; without ``y``, of the whole height."""
        left, right = sorted(self._across(x))
        top, bottom = sorted(self._down(y or (self.y.low, self.y.high)))
        self._marks.append(
            element("rect", x=left, y=top, width=right - left, height=bottom - top, fill=colour)
        )

    def shade(self, flagged: np.ndarray, step: float) -> None:
        """Shade the stretches of flagged samples, which lie ``step`` apart from 0."""
        edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in np.clip((edges - 0.5) * step, self.x.low, self.x.high):
            self.box((start, stop), None, SHADE)

    def level(self, y: float, label: str = "", colour: str = MUTED) -> None:
        """A dashed horizontal rule."""
        self.line([self.x.low, self.x.high], y, colour, width=1, dashed=True)
        self._note(self._right - 2, float(self._down(y)) - 4, label, colour, "end")

    def cut(self, x: float, label: str = "", colour: str = RED) -> None:
        """A dashed vertical rule."""
        self.line(x, [self.y.low, self.y.high], colour, width=1, dashed=True)
        across = float(self._across(x))
        flip = across + CHARACTER_WIDTH * len(label) > self._right
        self._note(across + (-4 if flip else 4), self._top + 10, label, colour, flip and "end")

    def _note(self, x: float, y: float, text: str, colour: str, anchor: str | bool) -> None:
        if text:
            halo = {"stroke": "#fff", "stroke_width": 3, "paint_order": "stroke"}
            self._marks.append(
                element("text", text, x=x, y=y, fill=colour, text_anchor=anchor or None, **halo)
            )

    def image(self, picture: Picture) -> None:
        """Stretch a picture over the axes."""
        self._marks.append(
            element(
                "image",
                href=picture.uri,
                x=self._left,
                y=self._top,
                width=self._right - self._left,
                height=self._bottom - self._top,
                preserveAspectRatio="none",
                style="image-rendering:pixelated",
            )
        )

    def parts(self) -> list[str]:
        return [*self._frame(), *self._marks, *self._labels()]

    def svg(self) -> Markup:
        return document(self.parts(), *self.size, self.alt, "img")

    def _frame(self) -> list[str]:
        rules = "".join(
            f"M{self._left} {self._down(value):.1f}H{self._right}" for value, _ in self._y_ticks
        )
        axes = f"M{self._left} {self._top}V{self._bottom}H{self._right}"
        return [
            element("path", d=rules, stroke=FAINT),
            element("path", d=axes, stroke=GREY, fill="none"),
        ]

    def _labels(self) -> list[str]:
        across = [
            element("text", words, x=float(self._across(value)), y=self._bottom + 14 + 13 * line)
            for value, text in self.x.ticks((self._right - self._left) // 48)
            for line, words in enumerate(text.splitlines())
        ]
        if self.x.label:
            middle = (self._left + self._right) / 2
            across.append(element("text", self.x.label, x=middle, y=self.size[1] - 5))
        if self.y.label:
            turn = f"translate(12 {(self._top + self._bottom) / 2}) rotate(-90)"
            across.append(element("text", self.y.label, transform=turn))
        down = [
            element("text", text, x=self._left - 5, y=float(self._down(value)) + 4)
            for value, text in self._y_ticks
        ]
        labels: list[str] = [
            element("g", Markup("").join(across), text_anchor="middle"),
            element("g", Markup("").join(down), text_anchor="end"),
        ]
        left = float(self._left)
        for name, colour in self._legend:
            labels.append(element("rect", x=left, y=5, width=10, height=10, rx=2, fill=colour))
            labels.append(element("text", name, x=left + 14, y=14))
            left += 26 + CHARACTER_WIDTH * len(name)
        return labels


def stack(charts: Sequence[Chart], alt: str) -> Markup:
    """Charts one above the other, as one SVG."""
    parts, top = [], 0
    for chart in charts:
        parts.append(element("g", Markup("").join(chart.parts()), transform=f"translate(0 {top})"))
        top += chart.size[1]
    return document(parts, max(chart.size[0] for chart in charts), top, alt, "img")


def _thin(points: np.ndarray, most: int) -> np.ndarray:
    """At most about ``most`` points of a long line, keeping the extremes of each stretch."""
    if len(points) <= most:
        return points
    starts = np.arange(most // 2) * len(points) // (most // 2)
    stretches = np.repeat(starts, np.diff(starts, append=len(points)))
    # Sorted within each stretch, with NaN last: a stretch of nothing else breaks the line.
    kept = [np.lexsort((sign * points[:, 1], stretches))[starts] for sign in (1, -1)]
    return points[np.unique(kept)]
