"""After a direct call has gone wrong: find the cause, and raise or warn with the remedy."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..contracts import Contract
from ..engines.fourier.auto import scan
from ..engines.fourier.checks import Checks, checks_now
from ..engines.fourier.method import Method
from ..engines.legs import Valuation
from ..market import Curve, Dividends, Market, check_dividends, is_cash
from ..models.base import Model, check, is_built_in, parameters, parts
from ..runtime.dispatch import as_working_floats, staged

_ROLES = (
    ("model", Model, "Heston(...)"),
    ("market", Market, "Market(spot=100.0)"),
    ("contract", Contract, "Call(strike, maturity)"),
    ("method", Method, "Auto()"),
)
_MOST_MATURITIES_CHECKED = 64


def check_types(*arguments: object) -> None:
    """Raise TypeError unless these are a model, a market, a contract, and a method or None."""
    for argument, (role, kind, example) in zip(arguments, _ROLES, strict=True):
        if kind not in type(argument).__mro__ and not (kind is Method and argument is None):
            raise TypeError(f"{role} must be an object such as {example}, not {argument!r:.80}")


def refuse_batches(model: Model) -> None:
    """Raise ValueError if a field of a built-in model has more axes, or fewer, than it takes."""
    for part in parts(model):
        if type(part).__module__.startswith("jaxfourier."):
            for name, declared in parameters(type(part)).items():
                if len(shape := getattr(getattr(part, name), "shape", ())) != declared.ndim:
                    raise ValueError(
                        f"{type(part).__name__} {name} has shape {shape}, but must be one "
                        f"{'list of numbers' if declared.ndim else 'number'}. "
                        "For many parameter sets, use price_batch or jax.vmap"
                    )


def _raise_for_bad_terms(market: Market, contract: Contract) -> None:
    """Repeat the constructors' checks, which pytree surgery skips."""
    for rate in (market.rate, market.dividend):
        if isinstance(rate, Curve):
            Curve(rate.times, rate.zero_rates)
    if is_cash(market.dividend):
        Dividends(market.dividend.times, market.dividend.amounts)
    Market(market.spot, market.rate, market.dividend)
    contract._domain.check("strike", contract.strike)
    contract._domain.check("maturity", contract.maturity)
    for rule in contract._rules():
        rule.check()
    check_dividends(market, contract.maturity)


def raise_for_bad_input(model: Model, market: Market, contract: Contract, method: Method) -> None:
    """Check each argument again, and then what only shows when they meet."""
    check(model)
    _raise_for_bad_terms(market, contract)
    maturities = np.setdiff1d(contract.maturity, 0)
    if maturities.size == 0:
        return
    if not is_built_in(model):
        spaced = np.linspace(len(maturities) - 1, 0, _MOST_MATURITIES_CHECKED).round()
        for t in maturities[np.unique(spaced).astype(int)[::-1]]:
            if fault := _fault_in_formula(checks_now(model, t)):
                raise ValueError(f"{type(model).__name__}.log_cf {fault.format(t=t)}")
    method._explain_nan(as_working_floats(model), jnp.asarray(maturities, float))


def _fault_in_formula(checks: Checks) -> str | None:
    if not np.isfinite(checks.drift + checks.log_survival):
        return "is not finite at or beside u = 0 and u = -i, at maturity {t:g}. It must be 0 there"
    if not checks.is_analytic:
        return (
            "is not analytic in u, at maturity {t:g}. It is evaluated at complex u, so abs(u), "
            "sign(u), u.real and conj(u) give wrong values. Write u * u for abs(u)**2, and "
            "(1j * u)**alpha and (-1j * u)**alpha for a stable law"
        )
    if not checks.is_probability:
        return (
            f"must be 0 at u = 0, or real and below 0 if the price can jump to 0, but is off by "
            f"{checks.log_survival:.3g} at maturity {{t:g}}"
        )
    if not checks.is_martingale:
        return (
            f"must be 0 at u = -i, but is off by {abs(checks.drift):.3g} at maturity {{t:g}}. It "
            "describes ln(S / forward), so leave out the spot and the rates. Add the drift that "
            "makes the price a martingale, or subclass LevyModel, which adds it"
        )
    return None


@staged
def _scan(model: Model, t: Array) -> scan.Scan:
    return scan.scan(lambda u: jnp.asarray(model.log_cf(lax.complex(u, 0 * u - 0.5), t), complex))


def describe_misses(
    valuation: Valuation, model: Model, market: Market, contract: Contract, method: Method
) -> str:
    """How many prices missed the tolerance, the worst of them, and what to do."""
    price, error, accurate = valuation
    missed = ~np.asarray(accurate)
    sizes = np.asarray(error)
    worst = np.argmax(np.where(missed, np.nan_to_num(sizes, nan=np.inf), -1))
    strike, maturity = (
        np.broadcast_to(field, missed.shape).flat[worst]
        for field in (contract.strike, contract.maturity)
    )
    if np.isfinite(size := sizes.flat[worst]):
        trouble = f"the price {np.asarray(price).flat[worst]:.12g} may be off by {size:.2g}. "
        trouble += _remedy(model, maturity)
    else:
        trouble = (
            "there is no finite price. Check the model's parameters, and that its log_cf is "
            "finite, with a real part of at most 0, for -1 <= Im u <= 0"
        )
    return (
        f"{missed.sum()} of {missed.size} prices are not as accurate as {method!r} asks. "
        f"At strike {strike:g} and maturity {maturity:g}, {trouble}"
    )


def _remedy(model: Model, maturity: float) -> str:
    found = None if is_built_in(model) else _scan(model, maturity)
    if found is None or found.fault == scan.SOUND:
        return "Ask for a looser tolerance, or call price_with_error to see each error"
    where = f"{type(model).__name__}.log_cf, at u = {found.cutoff:.4g} - i/2,"
    if found.fault == scan.JUMPS:
        return (
            f"{where} is discontinuous, as when a complex logarithm or root crosses its branch "
            "cut, so the integral stops there. Use a form that stays on one branch: for Heston "
            "and its relatives, the one in exp(-d t), not exp(d t)"
        )
    return (
        f"{where} is about to overflow or turn unstable before it has decayed, so the integral "
        "stops there. Rearrange the formula or take smaller time steps; or accept the bound that "
        "price_with_error gives"
    )
