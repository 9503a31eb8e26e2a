"""The command line: flags in, calls out."""

from otmodel.cli.app import main

__all__ = ["main"]
