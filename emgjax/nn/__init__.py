"""Networks, augmentation and diffusion: Flax NNX modules and pure functions, without training."""
