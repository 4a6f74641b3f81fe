"""From a model and samples to posterior draws and their diagnostics."""
