"""Runs the methods on the reference tasks, and writes docs/results.md."""
