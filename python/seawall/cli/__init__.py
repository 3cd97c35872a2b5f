"""The command line."""

from seawall.cli._main import main

__all__ = ["main"]
