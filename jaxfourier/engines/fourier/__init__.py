"""One way to invert a characteristic function a file."""
