"""Noise schedules, losses, samplers and guidance."""
