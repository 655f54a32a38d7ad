"""Models whose volatility is a random process with no memory."""
