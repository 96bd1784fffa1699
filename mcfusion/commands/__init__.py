"""What the `mcfusion` command does. Only `cli.main` is meant to be called from outside."""
