"""From samples to decisions: streams, decoders and exports. It needs only a `Model`."""
