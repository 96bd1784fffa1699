"""`mcfusion sweep`: a grid becomes a plan, its points run into a folder, and their rows are gathered."""
