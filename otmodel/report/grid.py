"""Tables of text cells, and their one renderer for terminals, Markdown and LaTeX."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from otmodel.io.files import printable

if TYPE_CHECKING:
    import pandas as pd

# The title and the format of each column of a DataFrame that is shown.
Columns = dict[str, tuple[str, str]]

_MARKDOWN_MARK = re.compile(r"[\\`*_|<>\[\]&$]")
# What tabulate leaves unescaped. LaTeX would take a [ at the start of a row for an argument.
_LATEX_MARKS = str.maketrans({"|": r"\textbar{}", "[": "{[}", "±": r"$\pm$"})


@dataclass(frozen=True)
class Grid:
    """A header and rows of text. The columns in `left` hold words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)

    @staticmethod
    def of(table: "pd.DataFrame", columns: Columns) -> "Grid":
        """Format these `columns` of a DataFrame, with a dash for a missing value."""
        import pandas as pd

        forms = {name: form for name, (_, form) in columns.items()}
        rows = [
            ["-" if pd.isna(row[name]) else form.format(row[name]) for name, form in forms.items()]
            for row in table.to_dict("records")
        ]
        return Grid([title for title, _ in columns.values()], rows)

    @staticmethod
    def of_facts(*sections: Iterable[tuple[str, str]]) -> "Grid":
        """Make a row for each label and its text, with an empty row between the `sections`."""
        rows = [row for section in sections for row in (("", ""), *section)]
        return Grid((), rows[1:], left=(0, 1))

    def text(self) -> str:
        # As a row, the header gets no padding beyond that of the cells.
        return self._render("plain", (), [self.header, *self.rows] if self.header else self.rows)

    def markdown(self) -> str:
        header, *rows = (
            [_MARKDOWN_MARK.sub(r"\\\g<0>", cell) for cell in row]
            for row in (self.header, *self.rows)
        )
        return self._render("pipe", header, rows)

    def latex(self, caption: str) -> str:
        """Write a table for the package booktabs. Unlike the cells, the `caption` is LaTeX."""
        tabular = self._render("latex_booktabs", self.header, self.rows)
        lines = (
            r"\begin{table}\centering\small",
            rf"\caption{{{caption}}}",
            tabular,
            r"\end{table}",
        )
        return "\n".join(lines).translate(_LATEX_MARKS)

    def _render(self, style: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
        from tabulate import tabulate

        cells = [[*map(printable, row)] for row in rows]
        sides = ["left" if at in self.left else "right" for at in range(len(cells[0]))]
        titles = [*map(printable, header)]
        return tabulate(cells, titles, style, colalign=sides, disable_numparse=True)
