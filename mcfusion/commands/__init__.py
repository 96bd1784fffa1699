"""What does the `mcfusion` command do? Notebook 17. Only `cli.main` is meant to be called from outside."""
