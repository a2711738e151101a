"""A user's own recordings, in whatever format they were saved. Imports neither JAX nor TFDS."""

from emgjax.data.recordings.formats import read_recording
from emgjax.data.recordings.options import OPTIONS
from emgjax.data.recordings.recording import Recording

__all__ = ["OPTIONS", "Recording", "read_recording"]
