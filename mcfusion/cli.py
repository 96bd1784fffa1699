"""The entry point of the `mcfusion` command."""

from mcfusion.commands.cli import main

__all__ = ["main"]
