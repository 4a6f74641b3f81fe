"""A model joined to samples, built once for the likelihood, kriging and validation."""
