"""A result and its truth in; metrics and a verdict out."""
