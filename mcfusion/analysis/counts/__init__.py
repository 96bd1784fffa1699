"""Distributions of a detector's count: the paper's Poisson count, and sums with unequal sample weights."""
