"""Samples, targets and transforms: what the user brings."""
