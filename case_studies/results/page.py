"""Write results.md and its figures from the outputs of the studies and the simulations."""

import argparse
from pathlib import Path

import comparison_tables
import findings
import jinja2
import simulation_tables
import study_tables
from PIL import Image

FIGURES = {
    "csep.png": "papalexi/held_out/rep_3/csep.png",
    "type_s.png": "simulations/type_s.png",
    "correlations.png": "simulations/correlations.png",
}


def render(outputs: Path) -> str:
    studies = {folder: study_tables.Study.read(outputs, folder) for folder in study_tables.NAMES}
    measures = simulation_tables.read(outputs / "simulations", "paper")
    seeds = simulation_tables.per_seed(measures)
    template = jinja2.Template(
        Path(__file__).with_name("page.md.jinja").read_text(),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
    )
    return template.render(
        versus=comparison_tables.Comparison.read(outputs / "limma"),
        span=comparison_tables.span,
        uncorrected=comparison_tables.UNCORRECTED,
        real=study_tables,
        simulated=simulation_tables,
        study=studies,
        studies=list(studies.values()),
        measures=measures,
        seeds=seeds,
        findings=findings.findings(seeds),
        control=findings.batches_against(seeds, findings.CONTROL),
        platforms=simulation_tables.read(outputs / "simulations", "platforms"),
    )


def shrink(source: Path, target: Path) -> None:
    """Every version of a figure stays in the repository's history, so each is kept small."""
    with Image.open(source) as image:
        image.thumbnail((1400, 700))
        image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outputs", type=Path)
    parser.add_argument("docs", type=Path)
    args = parser.parse_args()
    page = render(args.outputs)
    (args.docs / "figures").mkdir(parents=True, exist_ok=True)
    for name, source in FIGURES.items():
        shrink(args.outputs / source, args.docs / "figures" / name)
    (args.docs / "results.md").write_text(page)
