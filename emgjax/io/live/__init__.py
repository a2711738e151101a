"""Samples as they arrive: from a pipe, a serial port, Lab Streaming Layer or BrainFlow. No JAX."""
