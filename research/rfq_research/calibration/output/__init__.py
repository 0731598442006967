"""What a calibration leaves behind: the desk file, the summary and the report."""
