"""The programs and the instance files in the docs work as they are shown."""

import re
from pathlib import Path

import pytest

import otmodel
from tests.pages import instance_files, run_commands, run_page, with_programs

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))


@pytest.mark.slow
@pytest.mark.parametrize("page", with_programs(PAGES), ids=lambda page: page.name)
def test_the_page_runs(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


def test_every_link_leads_to_a_file_and_a_heading():
    for page in [*PAGES, *(PAGES[0].parents[1] / name for name in ("README.md", "CHANGELOG.md"))]:
        prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in anchors, f"{page.name}: {path}#{anchor}"


def test_a_failing_command_fails_its_page():
    with pytest.raises(AssertionError, match="otmodel list nothing"):
        run_commands("otmodel list \\\n  nothing  # a comment\n")


def test_instance_files_in_the_docs_open(tmp_path):
    assert instance_files(PAGES)
    for text in instance_files(PAGES):
        (tmp_path / "shown.toml").write_text(text, encoding="utf-8")
        assert otmodel.read_instance(tmp_path / "shown.toml").users.total > 0
