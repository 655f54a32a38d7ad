"""Value one book of options under ten thousand Heston scenarios."""

import jax
import numpy as np

import jaxfourier as jf

jax.config.update("jax_enable_x64", True)

rng = np.random.default_rng(0)
scenarios = jf.Heston(
    v0=0.04 * rng.lognormal(sigma=0.4, size=10_000),
    kappa=1.5,
    theta=0.05,
    sigma=0.6 * rng.lognormal(sigma=0.2, size=10_000),
    rho=rng.uniform(-0.9, -0.5, size=10_000),
)
market = jf.Market(spot=100, rate=0.03)
puts = jf.Put(strike=np.arange(80, 121, 5), maturity=[[0.25], [1.0]])

prices = jf.price_batch(scenarios, market, puts, progress=True)
book = prices.sum(axis=(1, 2))
print("1%, 50% and 99% quantiles of the book:", np.quantile(book, [0.01, 0.5, 0.99]).round(2))
