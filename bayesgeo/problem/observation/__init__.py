"""From recorded values to Gaussian ones: transforms, censoring and errors."""
