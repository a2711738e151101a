"""The engine: runs, stages, the one loop and its checkpoints. No method is named here."""
