"""What a fit tells its user: the `Calibration`, its findings, its tables and its figure."""
