"""What the `mcfusion` command does. Nothing here is a public Python interface."""
