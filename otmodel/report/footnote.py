"""The doubts about an input, under a picture."""

import textwrap

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from otmodel.problem.doubts import Doubts
from otmodel.report.wording import AS_GIVEN, printable

_LINE_LENGTH = 110


def write_doubts(axes: Axes, doubts: Doubts, below: Artist | None = None) -> None:
    """Write each doubt `below` a part of the picture, by default the label of the x axis."""
    if not doubts:
        return
    lines = [textwrap.fill(printable(f"{AS_GIVEN}: {each}"), _LINE_LENGTH) for each in doubts]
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
