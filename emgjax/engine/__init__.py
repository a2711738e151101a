"""The engine: runs, stages, the one loop and its checkpoints. It knows no paper."""
