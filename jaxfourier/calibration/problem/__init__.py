"""What a fit minimises: the parameters and their limits, the weighted quotes, and the cost."""
