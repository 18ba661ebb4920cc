"""YAML to frozen, validated settings. May import `methods` and `physics`."""
