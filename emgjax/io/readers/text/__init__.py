"""Text with a row per sample: CSV, TSV, devices' exports and serial logs."""
