"""A user's own recordings as trials, and what `inspect` says of them."""
