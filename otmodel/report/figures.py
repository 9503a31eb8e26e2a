"""What all matplotlib figures share: the doubts under them, and how they are saved."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otmodel.io.atomic import atomic_path
from otmodel.problem.doubts import Doubts
from otmodel.report.wording import doubt_lines

_LINE_LENGTH = 110


def write_doubts(axes: Axes, doubts: Doubts, below: Artist | None = None) -> None:
    """Write each doubt `below` a part of the picture, by default the label of the x axis."""
    if not doubts:
        return
    lines = [textwrap.fill(line, _LINE_LENGTH) for line in doubt_lines(doubts)]
    axes.annotate(
        "\n".join(lines),
        (0, 0),
        xycoords=("axes fraction", below or axes.xaxis.label),
        xytext=(0, -6),
        textcoords="offset points",
        va="top",
        fontsize=7,
        color="#b04a00",
        parse_math=False,
        annotation_clip=False,
    )


def write_figure(figure: Figure, path: Path, **settings: Any) -> None:
    """Save a figure atomically, as PNG, SVG or PDF by the extension of `path`."""
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=150, **settings)
