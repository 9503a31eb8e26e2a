"""Put one table into the benchmark page and its headlines into the README, and touch no other."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from otmodel.io.atomic import write_text

from .columns import number
from .table import Runs, Table

ROOT = Path(__file__).resolve().parents[2]
PAGE, README = ROOT / "docs" / "benchmarks.md", ROOT / "README.md"


def block_pattern(table: Table) -> str:
    name = re.escape(table.name)
    return rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)"


def headline_pattern(task: str) -> str:
    return rf"(?m)(?<=^\| {re.escape(task)} \| ).*(?= \|$)"


def missing_places(table: Table) -> Iterator[str]:
    """Name each place for the table's text that its page does not have exactly once."""
    if len(re.findall(block_pattern(table), PAGE.read_text("utf-8"))) != 1:
        yield f"{PAGE.name} needs the markers <!-- {table.name} --> and <!-- /{table.name} -->"
    for task in table.headlines:
        if len(re.findall(headline_pattern(task), README.read_text("utf-8"))) != 1:
            yield f"{README.name} needs one headline row for the task '{task}'"


def write(table: Table, runs: Runs, page: Path, readme: Path) -> None:
    replace_in(page, block_pattern(table), f"{table.block(runs)}\n\n{footer(table, runs)}\n")
    for task, headline in table.headlines.items():
        replace_in(readme, headline_pattern(task), headline(runs))


def footer(table: Table, runs: Runs) -> str:
    """Say what the table took, and which of its processes did not end by themselves."""
    minutes, memory = math.ceil(runs["wall"].sum() / 60), number(runs.most("gigabytes"), up=True)
    text = f"`{table.name}`: {minutes} min, {memory} GB."
    for fact, words in {"breach": "Ended at a limit", "crash": "Crashed"}.items():
        if count := sum(fact in run for run in runs.each):
            text += f" {words}: {count}."
    return text


def replace_in(path: Path, pattern: str, text: str) -> None:
    write_text(path, re.sub(pattern, lambda _: text, path.read_text("utf-8")))
