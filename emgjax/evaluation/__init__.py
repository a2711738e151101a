"""Scores, statistics, plots and pages. Nothing here knows of training."""
