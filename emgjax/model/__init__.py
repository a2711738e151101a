"""The trained `Model`: its parts, its file, and its adaptation to a new session."""
