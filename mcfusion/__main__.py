"""`python -m mcfusion` is the `mcfusion` command."""

from mcfusion.commands.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
