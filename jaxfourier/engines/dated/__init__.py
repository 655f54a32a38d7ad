"""The engine for contracts that depend on the price before maturity.

A contract brings its own `terms`, and names the solvers that can price them: stepping through the
dates, the exercise boundary's equation, one transform of its returns, or their moments. What
those have in common is here:

1. `trades`: the terms, the market's `curves` and the `schedule` of dates, as flat rows.
2. `solving`: rows that need no model are settled, and the solvers search for the others' prices.
3. `greeks`: derivatives, by replaying what the search chose.
4. `engine`: all that under a transformation, or as a program for contracts of any shape.
"""
