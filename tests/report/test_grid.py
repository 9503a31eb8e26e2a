from otmodel.report.grid import Grid

GRID = Grid(["name", "W"], [["[a]|b\n\x1b", "1e-04"], ["007", "10"]])


def test_text_keeps_each_cell_as_it_is_written():
    assert GRID.text().split("\n") == ["name       W", "[a]|b  1e-04", "007       10"]


def test_a_cell_cannot_break_out_of_markdown_or_latex():
    assert GRID.markdown().split("\n")[2].startswith(r"| \[a\]\|b ")
    assert r" {[}a]\textbar{}b " in GRID.latex("A caption")
