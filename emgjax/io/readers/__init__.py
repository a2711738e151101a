"""A user's own recordings, in whatever format they were saved. Imports neither JAX nor TFDS."""

from emgjax.io.readers.assumptions import Assumption
from emgjax.io.readers.formats import read_recording
from emgjax.io.readers.options import OPTIONS
from emgjax.io.readers.recording import Recording

__all__ = ["OPTIONS", "Assumption", "Recording", "read_recording"]
