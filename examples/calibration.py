"""Fit Heston to synthetic quotes with `calibrate`, then minimise the same loss with Optax."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxfourier as jf

jax.config.update("jax_enable_x64", True)

market = jf.Market(spot=100.0, rate=0.03)
strike, maturity = np.tile(np.arange(85, 116, 5), 3), np.repeat([0.25, 1.0, 2.0], 7)
options = jf.European(strike, maturity, is_call=strike >= 100)
truth = jf.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
vols = jf.implied_vol(jf.price(truth, market, options), market, options)

print(jf.calibrate(jf.Heston, jf.Quotes(strike, maturity, implied_vol=vols, market=market)))


def constrained(free: jax.Array) -> jf.Heston:
    v0, kappa, theta, sigma = jnp.exp(free[:4])
    return jf.Heston(v0, kappa, theta, sigma, rho=jnp.tanh(free[4]))


def loss(free: jax.Array) -> jax.Array:
    prices = jf.price(constrained(free), market, options)
    return jnp.mean((100 * (jf.implied_vol(prices, market, options) - vols)) ** 2)


optimiser = optax.adam(0.03)


@jax.jit
def step(free: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState, jax.Array]:
    value, gradient = jax.value_and_grad(loss)(free)
    change, state = optimiser.update(gradient, state)
    return free + change, state, value


free = jnp.append(jnp.log(jnp.array([0.09, 1.0, 0.09, 0.4])), 0.0)
state = optimiser.init(free)
for _ in range(1000):
    free, state, value = step(free, state)
print(f"Optax: RMSE {value**0.5:.4f} vol points at {constrained(free)}")
