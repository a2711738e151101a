"""Splitting and batching: who trains, who calibrates and who is tested, as examples for a step."""
