"""Which sites are near each other under a model, and which pairs of them share a lag."""
