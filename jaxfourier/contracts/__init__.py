"""What is priced: one family of contracts a file."""

from .asian import Asian
from .barrier import Barrier
from .base import Contract
from .digital import Density, Digital
from .early_exercise import American, Bermudan
from .european import Call, European, Put, Vanilla
from .forward_start import ForwardStart
from .terminal import TerminalContract
from .variance_swap import VarianceSwap

BOOKABLE: tuple[type[Contract], ...] = (
    European,
    American,
    Bermudan,
    Barrier,
    Asian,
    Digital,
    ForwardStart,
    VarianceSwap,
)
"""The contracts that a book may hold, in the order that messages list them."""

__all__ = [
    "BOOKABLE",
    "American",
    "Asian",
    "Barrier",
    "Bermudan",
    "Call",
    "Contract",
    "Density",
    "Digital",
    "European",
    "ForwardStart",
    "Put",
    "TerminalContract",
    "Vanilla",
    "VarianceSwap",
]
