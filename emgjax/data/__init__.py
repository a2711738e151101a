"""From raw files to batches: who trains, who calibrates and who is tested."""
