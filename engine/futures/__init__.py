"""Futures indices: weights, positions, rolls and returns."""
