"""Files, devices and downloads, each read into a `Recording`."""
