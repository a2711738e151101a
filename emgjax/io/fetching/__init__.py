"""Gets at raw files: downloads them, and finds them in folders and archives."""
