"""The methods on one slice, and the outline and values that they can be given."""
