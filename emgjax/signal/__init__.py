"""Arrays in, arrays out. A recording is [time, channel]."""
