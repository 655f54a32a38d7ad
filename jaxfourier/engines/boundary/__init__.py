"""American options under Black-Scholes, from the equation of the exercise boundary."""
