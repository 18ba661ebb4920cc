"""One format to a module, and the output folders. May import `methods` and `physics`."""
