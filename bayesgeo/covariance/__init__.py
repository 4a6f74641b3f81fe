"""Covariance structures, their priors and the model families, as PyTensor graphs."""
