"""Bounds, convexity and the choice of thresholds (Section IV)."""
