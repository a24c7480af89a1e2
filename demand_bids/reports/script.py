"""The one script of a page, joined from the files in scripts/, and the controls that it adds."""

import base64
import hashlib
import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from markupsafe import Markup

from demand_bids.files.tables import MISSING_SPELLINGS
from demand_bids.reports.pictures import OUTLINES_ON_DARK, OUTLINES_ON_LIGHT, ramps

# They share one scope, and each uses only those before it.
_PARTS = (
    *("elements", "arrays", "painting", "slices", "surfaces", "bars", "viewer", "marks"),
    *("cards", "people", "start"),
)


class Script(NamedTuple):
    """``digest`` lets the page's security policy run this ``code``, and no other."""

    code: Markup
    digest: str
    controls: Markup


@cache
def page_script() -> Script:
    folder = files("demand_bids.reports") / "scripts"
    constants = {
        "ON_DARK": (*ramps(dark=True), OUTLINES_ON_DARK[:1]),
        "ON_LIGHT": (*ramps(dark=False), OUTLINES_ON_LIGHT[:1]),
        "MISSING_SPELLINGS": sorted(MISSING_SPELLINGS - {""}),
    }
    parts = [f"const {name} = {json.dumps(value)};" for name, value in constants.items()]
    code = "\n".join(parts + [(folder / f"{name}.js").read_text("utf-8") for name in _PARTS])
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    controls = (folder / "controls.html").read_text("utf-8")
    return Script(Markup(code), f"sha256-{digest}", Markup(controls))
