"""Differentiate a whole portfolio by the model and by every point of the rate curve."""

import jax
import pandas as pd

import jaxfourier as jf

jax.config.update("jax_enable_x64", True)

book = pd.DataFrame(
    {
        "strike": [90, 100, 100, 120],
        "maturity": [0.5, 0.5, 2.0, 2.0],
        "type": ["put", "call", "put", "call"],
        "quantity": [-200, 100, 150, -50],
    }
)
options = jf.European(book["strike"], book["maturity"], book["type"] == "call")


def value(model: jf.Model, market: jf.Market) -> jax.Array:
    return jf.price(model, market, options) @ book["quantity"].to_numpy()


model = jf.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
market = jf.Market(spot=100.0, rate=jf.Curve([0.25, 1.0, 3.0], [0.02, 0.025, 0.03]))
total, (by_model, by_market) = jax.value_and_grad(value, argnums=(0, 1))(model, market)

print(f"value {total:.2f}, delta {by_market.spot:.2f}")
print("per basis point of each zero rate:", by_market.rate.zero_rates / 1e4)
print("per unit of each parameter:", by_model)
