"""Each paper's tables: the published figures, and the jobs that give ours."""
