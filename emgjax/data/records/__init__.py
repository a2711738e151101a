"""Prepared data sets: the trial record, how TFDS writes it, and how it is read back."""
