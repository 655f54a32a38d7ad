"""Models whose variance remembers its past, through a fractional kernel."""
