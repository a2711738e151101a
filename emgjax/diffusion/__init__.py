"""Diffusion for any network that predicts the clean signal x0 from (x_t, t)."""
