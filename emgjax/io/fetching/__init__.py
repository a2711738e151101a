"""Downloads raw files, and finds them in folders and archives."""
