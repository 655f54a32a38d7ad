"""A finished fit as a JAX function of the quoted vols."""

from .optimum import Refit, Setup

__all__ = ["Refit", "Setup"]
