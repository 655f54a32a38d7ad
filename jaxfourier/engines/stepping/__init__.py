"""Prices a contract by stepping from date to date. docs/stepping.md describes the method.

A function of the log-price lives on a periodic `grid`, times exp(-x/2) or exp(x/2) so that the
model is only read on Im u = -1/2. Between dates its spectrum is multiplied by the `transition`:
a number for each frequency, or a matrix over the nodes of the model's state. On a date it changes
as the contract's terms say, by one of three kinds of `recursion`: `survival` within a corridor,
optimal `stopping`, or `summing` the price.

1. `survey`: Chernoff's bounds give the range of the grid, and the model's decay a first step.
2. `timeline`: the contract's dates, or for a continuous contract ever more dates of our own.
3. `induction`: one pass over them.
4. `refinement`: finer grids and more dates, until the `errors` are within the tolerance. Under a
   state factor, a `pilot` first decides whether the grid should follow the exercise boundary.
5. `solver`: all that as a `Solver`, with the checks of `gamma`.
"""
