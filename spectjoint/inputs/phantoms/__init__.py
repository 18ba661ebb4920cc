"""What `simulate` projects: a slice, or a body for a scan."""
