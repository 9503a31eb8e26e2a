"""Run a page of docs, top to bottom, in an empty folder.

A ```python block runs in the page's one namespace. A ```sh block runs if it has `otmodel`
commands, which must exit with 0. Other blocks, such as ```console, are only shown.
"""

import re
import shlex
import sys
import types

from otmodel.cli import main


def blocks(page, *languages):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, code) for language, code in fenced if language in languages]


def with_programs(pages):
    return [page for page in sorted(pages) if blocks(page, "python", "sh")]


def instance_files(pages):
    return [code for page in pages for _, code in blocks(page, "toml") if "format = " in code]


def run_commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    commands = [words for line in lines if (words := shlex.split(line, comments=True))]
    if any(words[0] == "otmodel" for words in commands):
        for program, *arguments in commands:
            assert program == "otmodel", f"move `{program}` to a block of its own"
            assert main(arguments) == 0, shlex.join([program, *arguments])


def run_page(page, folder, monkeypatch):
    module = types.ModuleType("page")
    monkeypatch.chdir(folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setitem(sys.modules, "page", module)
    for language, code in blocks(page, "python", "sh"):
        if language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        else:
            run_commands(code)
