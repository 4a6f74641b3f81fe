"""What a covariance model says about the variables, scale by scale."""
