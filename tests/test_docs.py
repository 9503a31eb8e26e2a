"""Run each page of the docs, top to bottom, in an empty folder.

A ```python block runs in the page's one namespace. A ```sh block runs if it has `otmodel`
commands, which must exit with 0. Other blocks, such as ```console, are only shown.
"""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest

import otmodel
from otmodel.cli import main

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))


def blocks(page, *languages):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in fenced if language in languages]


def run_commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    if any(words[0] == "otmodel" for words in commands):
        for program, *arguments in commands:
            assert program == "otmodel", f"move `{program}` to a block of its own"
            assert main(arguments) == 0, shlex.join([program, *arguments])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python", "sh")], ids=lambda page: page.name
)
@pytest.mark.usefixtures("default_bound")
def test_the_page_runs(page, tmp_path, monkeypatch):
    module = types.ModuleType("page")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "page", module)
    for language, code in blocks(page, "python", "sh"):
        if language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        else:
            run_commands(code)


def test_a_failing_command_fails_its_page():
    with pytest.raises(AssertionError, match="otmodel list nothing"):
        run_commands("otmodel list \\\n  nothing  # a comment\n")


def test_instance_files_in_the_docs_open(tmp_path):
    texts = [code for page in PAGES for _, code in blocks(page, "toml") if "format = " in code]
    assert texts
    for text in texts:
        (tmp_path / "shown.toml").write_text(text, encoding="utf-8")
        assert otmodel.read_instance(tmp_path / "shown.toml").users.total > 0
