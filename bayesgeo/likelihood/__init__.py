"""The Gaussian likelihood of a problem: exact, by block Vecchia, or by eigendecomposition."""
