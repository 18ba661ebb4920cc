"""The methods on a `slice` and on a `scan`, and what both use. May import `physics` and `optim`."""
