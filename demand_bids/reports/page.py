"""Filling the page templates, which escape all text."""

import re
from functools import cache
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from demand_bids import __version__
from demand_bids.log import count
from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.pictures import Picture, ramps
from demand_bids.reports.script import page_script
from demand_bids.settings import METHODS


class Figure(NamedTuple):
    """A picture or an SVG with its words. ``key`` ends its name, if it is saved as a file."""

    title: str
    content: Picture | Markup
    caption: str = ""
    key: str = ""


def known(value: Any) -> bool:
    """Whether a value from a table or a JSON file is there."""
    return not pd.isna(value)


def number(value: Any, digits: int = 2) -> str:
    return f"{round(value, digits) + 0:.{digits}f}".replace("-", "−") if known(value) else "n/a"


def percent(value: Any) -> str:
    return number(100 * value, 0) + "%" if known(value) else "n/a"


def for_script(value: Any) -> float | None:
    """JSON has no NaN."""
    return round(float(value), 6) if known(value) else None


def method_name(method: str) -> str:
    return METHODS.get(method, method)


def anchor(*words: object) -> str:
    """An element's id. Characters that a link could misread are spelled out, so ids stay unique."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda sign: f".{ord(sign[0]):x}.", "_".join(map(str, words)))


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("demand_bids.reports", "pages"),
        autoescape=True,
        undefined=StrictUndefined,
        # Each template is rendered about once, so compiling it is most of its cost.
        optimized=False,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number, percent=percent, method_name=method_name, counted=count
    )
    environment.tests.update(known=known, picture=lambda value: isinstance(value, Picture))
    environment.globals.update(ramps=ramps, level=REGION_LEVEL, script=page_script)
    return environment
