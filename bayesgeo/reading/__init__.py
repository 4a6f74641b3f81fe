"""Samples from the files that people have."""
