"""Kept for copies of the first release's notebook 13, which import `mcfusion.batch.parameters`."""
