"""Reproduce the paper's figures, and test its claims.

    python experiments/paper.py --out DIR [--quick] [--update-docs]

Each figure is written as PNG and its numbers as CSV. The verdicts go to claims.md and claims.csv.
"""

import argparse
import time
from pathlib import Path

from paper_figures import altitude, cells, claims, density, errors
from PIL import Image
from rich.console import Console
from rich.markdown import Markdown
from rich.progress import Progress, TimeElapsedColumn

DOCS = Path(__file__).resolve().parents[1] / "docs" / "paper.md"

# The docs show these, with few enough colours and pixels to keep the files small.
OF_THE_PAPER = (density.ASSOCIATION, altitude.COMMON, altitude.PAIRS, density.JOINT)
DOCS_WIDTH, DOCS_COLOURS = 700, 96

EXHIBITS = (
    *OF_THE_PAPER,
    cells.BORDER,
    errors.DISCRETISATION,
    errors.LINEARISATION,
    errors.THEOREMS,
)


def main() -> None:
    arguments = parse_arguments()
    began, folder = time.perf_counter(), arguments.out
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        for exhibit in EXHIBITS:
            exhibit.write(folder, arguments.quick, progress)
        verdicts = claims.verdicts(progress)
    verdicts.to_csv(folder / "claims.csv", index=False)
    table = claims.markdown(verdicts)
    (folder / "claims.md").write_text(table, encoding="utf-8")
    if arguments.update_docs:
        DOCS.write_text(claims.inserted(table, DOCS.read_text("utf-8")), encoding="utf-8")
        for name in (f"{exhibit.name}.png" for exhibit in OF_THE_PAPER):
            shrink(folder / name, DOCS.with_name("figures") / name)
    Console().print(Markdown(table))
    print(f"Wrote {len(EXHIBITS)} figures to {folder} in {time.perf_counter() - began:.0f} s.")


def shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((DOCS_WIDTH, DOCS_WIDTH), Image.Resampling.LANCZOS)
    image.quantize(DOCS_COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, required=True, help="folder for figures and tables")
    parser.add_argument("--quick", action="store_true", help="fewer points on each curve")
    parser.add_argument("--update-docs", action="store_true", help="renew docs/paper.md")
    arguments = parser.parse_args()
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {arguments.out}: {error.strerror}")
    return arguments


if __name__ == "__main__":
    main()
