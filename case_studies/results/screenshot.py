"""Photograph a report in headless Chromium: its headline and conditions, beside a volcano plot."""

import argparse
import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

WIDTH, GAP = 780, 16


def strip(page: Page, first: str, last: str) -> Image.Image:
    """The page from the top of the element `first` to the bottom of `last`."""
    top, bottom = (page.locator(selector).first.bounding_box() for selector in (first, last))
    height = bottom["y"] + bottom["height"] - top["y"]
    clip = {"x": 0, "y": top["y"], "width": WIDTH, "height": height}
    return Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip)))


def photograph(report: Path) -> Image.Image:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        raise SystemExit("The screenshot needs chromium on the PATH.")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": WIDTH, "height": 3000}, offline=True)
        page.goto(report.resolve().as_uri())
        page.wait_for_selector(".chart[aria-busy]", state="detached")
        headline = strip(page, "#answer", "#answer")
        conditions = strip(page, "#conditions", "#conditions tbody:nth-of-type(8)")
        volcano = strip(page, "#condition-summary", "#volcano")

    height = max(headline.height + GAP + conditions.height, volcano.height) + 2 * GAP
    picture = Image.new("RGB", (2 * WIDTH, height), "white")
    picture.paste(headline, (0, GAP))
    picture.paste(conditions, (0, headline.height + 2 * GAP))
    picture.paste(volcano, (WIDTH, GAP))
    return picture


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    # Every version stays in the repository's history, and few colours keep it small.
    small = photograph(args.report).quantize(64, Image.Quantize.MAXCOVERAGE)
    small.save(args.output, optimize=True)
