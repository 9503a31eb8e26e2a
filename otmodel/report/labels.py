"""Where the stations' labels go on a map: each beside its own mark, and over no other."""

import textwrap
from dataclasses import dataclass

import numpy as np

from otmodel.problem.arrays import Floats
from otmodel.report.cells import Canvas
from otmodel.report.plan import Plan
from otmodel.report.wording import station_label

# Above these counts, the stations lose first their altitudes, and then their labels.
MOST_ALTITUDES = 12
MOST_LABELS = 100

# The sides of a mark, as signs of (east, north), with the best first.
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
# In font sizes: half a mark's width, the gap from its middle to a label, a letter and a line.
_MARK, _GAP, _LETTER, _LINE = 0.6, 0.9, 0.62, 1.25
# Longer texts are broken into lines, which keeps them near their marks.
_LINE_LENGTH = 18


@dataclass(frozen=True)
class Label:
    """A `text` on one `side` of its station's mark."""

    text: str
    side: tuple[int, int] = _SIDES[0]

    @property
    def offset(self) -> tuple[float, float]:
        """Return the step from the mark to the nearest point of the text, in font sizes."""
        return _GAP * self.side[0], _GAP * self.side[1]

    def box(self, mark: Floats) -> Floats:
        """Estimate the south-west and north-east corners of the text, in font sizes."""
        lines = self.text.split("\n")
        half = np.array([_LETTER * max(map(len, lines)) + 0.3, _LINE * len(lines)]) / 2
        middle = mark + self.offset + half * self.side
        return np.array([middle - half, middle + half])


def station_labels(plan: Plan, canvas: Canvas, room: Floats) -> dict[int, Label]:
    """Label the stations of a map that is drawn within `room`, a width and height in font sizes.

    Each station first gets its index, if that fits. Its name and then its altitude are added where
    there is still space.
    """
    if len(plan) > MOST_LABELS:
        return {}
    size = np.array(canvas.shape[::-1]) * canvas.step
    scale = (room / size).min()
    marks = (plan.solution.positions[:, :2] - canvas.corner) * scale
    taken = np.tile(np.stack([marks - _MARK, marks + _MARK], axis=1), (2, 1, 1))
    labels = {}
    for texts in _ever_longer_texts(plan):
        for station, text in enumerate(texts):
            others = np.delete(taken, station, axis=0)
            for label in (Label(textwrap.fill(text, _LINE_LENGTH), side) for side in _SIDES):
                low, high = box = label.box(marks[station])
                is_inside = (low >= 0).all() and (high <= size * scale).all()
                if is_inside and not ((low < others[:, 1]) & (high > others[:, 0])).all(1).any():
                    labels[station], taken[station] = label, box
                    break
    return labels


def _ever_longer_texts(plan: Plan) -> list[list[str]]:
    indices = [str(station) for station in range(len(plan))]
    names = [station_label(plan, station) for station in range(len(plan))]
    if len(plan) > MOST_ALTITUDES or not plan.instance.has_radio:
        return [indices, names]
    altitudes = [f"{altitude:.0f}\N{NO-BREAK SPACE}m" for altitude in plan.solution.positions[:, 2]]
    heights = np.where(plan.is_grounded, "grounded", altitudes)
    return [indices, names, [f"{name}: {h}" for name, h in zip(names, heights, strict=True)]]
