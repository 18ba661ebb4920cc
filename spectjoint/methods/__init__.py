"""A module or folder for each method, and their common types. May import `physics`, `optim`."""
