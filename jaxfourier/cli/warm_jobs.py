"""One small call of each program that `jaxfourier warm` is asked for."""

import functools
from collections.abc import Callable

import numpy as np

import jaxfourier as jf

from ..books.book import Book
from ..books.trade_terms import contract_named
from ..contracts import Contract
from ..pricing import valuation
from . import models
from .flag_terms import FlagParser, blaming_flags, trade_terms

_MATURITIES = np.array([0.5, 1.0])  # A model with pieces gets one for each.
_LOOSE = 1e-3  # No program depends on the tolerance, so the calls may be quick.


def jobs_for(
    model_names: list[str], contract_names: list[str], *, greeks: bool, fits: bool
) -> dict[str, Callable[[], object]]:
    """By what each compiles. Every name is checked before any of them runs."""
    market, method = jf.Market(1.0), jf.Auto(_LOOSE)
    contracts = {name: _example(name) for name in contract_names}
    verbs = {"prices": valuation.value} | ({"Greeks": valuation.sensitivities} if greeks else {})
    jobs: dict[str, Callable[[], object]] = {
        "implied vols": functools.partial(jf.implied_vol, 0.1, market, jf.Call(1.0, 1.0))
    }
    for name in model_names:
        model = models.typical(models.kinds_of(name), _MATURITIES)
        for words, contract in contracts.items():
            for what, verb in verbs.items():
                jobs[f"{name}: {words} {what}"] = functools.partial(
                    verb, model, market, contract, method
                )
        if fits:
            quotes = jf.Quotes([0.9, 1.0, 1.1], _MATURITIES[:, None], implied_vol=0.2, spot=1.0)
            jobs[f"{name}: fits"] = functools.partial(jf.calibrate, model, quotes, max_steps=1)
    return jobs


def _example(words: str) -> Contract:
    flags = {"contract": words}
    with blaming_flags(flags):
        flags |= contract_named(flags)._booking.example
    terms, one = trade_terms(flags, 1.0, FlagParser(None, [])), np.ones(1)
    return Book(jf.European(one, one, [True]), [terms], spot=1.0).groups[0].contract
