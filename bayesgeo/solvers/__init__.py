"""The Gaussian likelihood of a sum of separable terms. Knows no model family."""
