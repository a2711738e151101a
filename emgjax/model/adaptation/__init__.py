"""Adapts a classifier's last layer to a new day or person, with labels or without."""
