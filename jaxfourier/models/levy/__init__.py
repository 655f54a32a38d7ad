"""Models whose increments are independent and stationary."""
