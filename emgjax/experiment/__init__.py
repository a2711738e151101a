"""An experiment from end to end, and the workdir that holds it."""
