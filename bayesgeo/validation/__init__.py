"""Leave-one-out, cross-validation and checks of a model against its data."""
