"""From `data.file` to a `Measurement`: plain arrays, a scanner's files, and whole studies."""
