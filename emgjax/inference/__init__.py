"""Uses a trained classifier: predict, calibrate, stream and export."""
