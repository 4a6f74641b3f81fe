"""PyTensor plumbing: the NumPy back end, Ops that read tables, and functions of matrices."""
