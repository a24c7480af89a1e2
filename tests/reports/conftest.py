import json
import shutil
from contextlib import contextmanager

import nibabel as nib
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, only, rewrite_table, succeed

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>\"'&amp;{{7*7}}"
_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_BROKEN_IMAGES = """() => Promise.all(
    [...document.querySelectorAll('img, image')].map(element => {
        const image = new Image();
        image.src = element.getAttribute('src') ?? element.getAttribute('href');
        return image.decode().then(() => null, () => element.outerHTML.slice(0, 80));
    })
).then(results => results.filter(Boolean))"""
_DEAD_LINKS = """() => [...document.querySelectorAll('a[href^="#"]')]
    .map(link => link.getAttribute('href').slice(1))
    .filter(id => document.querySelectorAll(`[id="${id}"]`).length !== 1)"""


@pytest.fixture(scope="package")
def markup():
    return MARKUP


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    """The output of three people with two sessions, under DEMAND and ICA, at both levels.

    The dataset's name and a template's name hold markup. One of sub-03's runs moves too much.
    """
    folder = tmp_path_factory.mktemp("study")
    bids, out = folder / "bids", folder / "out"
    population = simulate_cohort(bids, n_people=3, n_sessions=2, **TINY)
    description = bids / "dataset_description.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"Name": MARKUP}))
    rewrite_table(
        only(bids, "sub-03_ses-2*confounds*.tsv"), lambda t: t.assign(framewise_displacement=3.0)
    )
    grid = np.zeros((*population.brain.mask.shape, 4), dtype=np.float32)
    grid[population.brain.mask] = population.maps[:4].T
    nib.Nifti1Image(grid, population.brain.affine).to_filename(folder / "own.nii")
    (folder / "own.tsv").write_text(f"index\tname\n1\t{MARKUP}\n2\tDMN\n3\t007\n4\t=left\n")
    options = ("--templates", folder / "own.nii", "--ranks", 8, 2)
    for method in ("demand", "dica"):
        people = ("--participant-label", "01", "02") if method == "dica" else ()
        for level in ("participant", "group"):
            succeed(bids, out, level, "--method", method, *options, *people)
    return out


@pytest.fixture(scope="package")
def layered(one_run, tmp_path_factory):
    """The output of one run with two layers. Do not change it: ``redrawable`` is a copy."""
    out = tmp_path_factory.mktemp("layered")
    succeed(one_run, out, "participant", "--ranks", 8, 3)
    return out


@pytest.fixture
def redrawable(layered, tmp_path):
    return shutil.copytree(layered, tmp_path / "copy")


@pytest.fixture(scope="module")
def browser():
    """No longer than a module: Playwright keeps an event loop running, which blocks Dask's."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_QUIET)


@pytest.fixture
def visit(browser):
    """Open a report offline, check what must hold for any of them, and give the page."""

    @contextmanager
    def open_report(path):
        trouble = []
        with browser.new_context(offline=True, viewport={"width": 1400, "height": 900}) as context:
            page = context.new_page()
            page.on("pageerror", trouble.append)
            # Chromium advises on speed when a test reads a canvas twice.
            page.on("console", lambda m: "getImageData" in m.text or trouble.append(m.text))
            page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
            requests = []
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
            assert page.evaluate(_BROKEN_IMAGES) == []
            assert page.evaluate(_DEAD_LINKS) == []
            unlabelled = "img:not([alt]), img[alt=''], svg:not([aria-label])"
            assert page.locator(unlabelled).count() == 0
            assert page.evaluate("document.documentElement.scrollWidth") <= 1400
            words = set(page.inner_text("body").split())
            assert not words & {"nan", "None", "nan%", "inf"}
            yield page
        assert trouble == []
        pages = tuple(other.as_uri() for other in path.parent.glob("*.html"))
        assert [url for url in requests if not url.startswith(("data:", *pages))] == []

    return open_report
