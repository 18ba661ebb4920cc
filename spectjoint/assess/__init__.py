"""Metrics, and diagnostics that need no truth. May import `methods` and what lies below it."""
