"""The augmentations behind `emgjax.augment`, and their table."""
