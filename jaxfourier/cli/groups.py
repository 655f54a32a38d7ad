"""A book's rows as the few contract objects that price them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..contracts import Contract, European
from ..quotes.payoffs import Payoff, as_contract, with_sides

_SHARED = Payoff._fields.index("lower")
_PIECE = 2**16  # Contracts between two steps of the progress bar.


class Group(NamedTuple):
    """Rows of one kind, with the same dates."""

    kind: str
    rows: np.ndarray
    contract: Contract
    payout: Any  # What multiplies its price.


def gather_groups(
    chain: European, payoffs: list[Payoff] | None, spot: Any, place: Callable[[int], str]
) -> list[Group]:
    """Each in order of maturity. `place` says where a row is, for an error."""
    members: dict[Any, Any] = {Payoff()[:_SHARED]: np.arange(len(chain.strike))}
    if payoffs:
        members, payoffs = {}, list(with_sides(payoffs, np.broadcast_to(spot, len(payoffs))))
        for row, payoff in enumerate(payoffs):
            members.setdefault(payoff[:_SHARED], []).append(row)

    def build(shared: Any, rows: Any) -> Group:
        own = np.array([payoffs[row][_SHARED:] for row in np.ravel(rows)]).T if payoffs else ()
        payoff = Payoff(*shared, *(field.reshape(np.shape(rows)) for field in own))
        terms = (field[rows] for field in (chain.strike, chain.maturity, chain.is_call))
        return Group(payoff.kind, rows, as_contract(payoff, *terms), payoff.payout)

    def checked(shared: Any, rows: np.ndarray) -> Group:
        try:
            return build(shared, rows)
        except ValueError:
            for row in np.sort(rows):
                try:
                    build(shared, row)
                except ValueError as error:
                    raise ValueError(f"{place(row)}{error}") from None
            raise

    return [
        checked(shared, piece)
        for shared, rows in members.items()
        for order in [np.asarray(rows)[np.argsort(chain.maturity[rows], kind="stable")]]
        for piece in np.split(order, range(_PIECE, len(order), _PIECE))
    ]
