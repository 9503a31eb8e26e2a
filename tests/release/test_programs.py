"""The programs in the docs of each release still run. Never rewrite them."""

from pathlib import Path

import pytest

import otmodel
from tests.pages import instance_files, run_page, with_programs

PAGES = sorted(Path(__file__).parent.glob("*/programs/*.md"))


@pytest.mark.slow
@pytest.mark.parametrize("page", with_programs(PAGES), ids=lambda p: f"{p.parts[-3]}-{p.stem}")
def test_the_page_runs(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


def test_the_instance_file_that_was_shown_keeps_its_linear_channel(tmp_path):
    (text,) = instance_files(PAGES)
    (tmp_path / "shown.toml").write_text(text, encoding="utf-8")
    channel = otmodel.read_instance(tmp_path / "shown.toml").radio.channel
    assert (channel.preset, channel.averaging) == ("urban", "linear")


def test_errors_keep_their_base_classes():
    assert issubclass(otmodel.InputError, ValueError)
    assert issubclass(otmodel.InputWarning, UserWarning)
