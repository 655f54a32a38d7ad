"""`Auto` for contracts that depend on the path: stepping from date to date. See docs/stepping.md.

A function of the log-price lives on a periodic grid, times exp(-x/2) or exp(x/2) so that the
model is only read on Im u = -1/2. Between dates its spectrum is multiplied by the `transition`:
a number for each frequency, or a matrix over the nodes of a `variance`. On a date the contract
changes it, cutting exactly at a barrier or an exercise boundary.

1. `domain`: Chernoff's bounds give the range of the grid, and the model's decay a first step.
2. `timeline`: the contract's dates, or for a continuous contract ever more dates of our own.
3. `induction`: one pass over them, with the events of `exercise`, `barrier` or `average`.
4. `refinement`: finer grids and more dates, until their differences are within the tolerance.
   Under a variance, a `pilot` first decides whether the grid should follow the exercise boundary.

`boundary` is the much quicker route for American options under Black-Scholes.
"""
