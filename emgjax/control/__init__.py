"""From windows to commands. Streams, exports and the scores of continuous tasks share this."""
