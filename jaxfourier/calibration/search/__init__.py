"""How the best fit is found: the starts, the solves from them, and the programs that run those."""
