"""What a model is: a characteristic function, and what may be declared about it."""

import abc
import dataclasses
import functools
import inspect
import math
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..core.floats import StrongFloat
from ..core.record import Record
from ..core.validation import FINITE, Domain, Numbers, as_floats, is_traced, unknown_name
from ..kernels.analytic import analytic_interval
from ..runtime.layout import is_number
from .dynamics import Dynamics


class Parameter(NamedTuple):
    """A field's valid values, and the range in which calibration looks for starts."""

    domain: Domain = FINITE
    typical: tuple[float, float] | None = None
    holds: Literal["number", "break points", "pieces"] = "number"

    @property
    def ndim(self) -> int:
        """Of the field in one built-in model. A batch has one more axis."""
        return int(self.holds != "number")


def parameter(
    minimum: float = -math.inf,
    maximum: float = math.inf,
    *,
    strict: bool = False,
    typical: tuple[float, float] | None = None,
) -> Any:
    """Declare a model field with its valid range: `sigma: float = parameter(0.0)`.

    Pricing refuses values outside the range, and calibration stays inside it. `strict`
    excludes the ends. `typical` is where calibration from the class looks for starts.
    """
    return eqx.field(metadata={"parameter": Parameter(Domain(minimum, maximum, strict), typical)})


@functools.cache
def parameters(kind: type["Model"]) -> dict[str, Parameter]:
    """The fields of a model class that are not static, in order."""
    return {
        field.name: field.metadata.get("parameter", Parameter())
        for field in dataclasses.fields(kind)
        if not field.metadata.get("static")
    }


class Model(Record):
    """Base class of models. Declare fields and write `log_cf`; the rest is optional.

    A model is an immutable pytree. Fields that are not numbers need
    `equinox.field(static=True)`. Fields with a leading axis make a batch for `price_batch`.
    """

    costly: ClassVar[bool] = False
    """Whether `Auto` should call `log_cf` at few frequencies, and interpolate between them."""

    frozen_formula: ClassVar[bool] = False
    """Set it to promise that the methods compute the same for as long as the process runs.

    Each direct call then skips a check of a few milliseconds. After an edit, or a change to a
    global that they read, prices are those of the old formula.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        declared = set(vars(cls))
        # What a parent declared of its own formula says nothing of a new one.
        if {"log_cf", "exponent"} & declared:
            for name in {"moment_range", "rebound", "log_cf_with_error", "costly"} - declared:
                setattr(cls, name, vars(Model)[name])
        if "log_cf_with_error" in declared:
            cls.costly = True

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        if kwargs and not kwargs.keys() <= cls.__dataclass_fields__.keys():
            _refuse_unknown_keywords(cls, kwargs)
        return super().__new__(cls)

    def __check_init__(self) -> None:
        fields, is_plain = vars(self), True
        for name, declared in parameters(type(self)).items():
            value = fields[name]
            if isinstance(value, float):
                fields[name] = StrongFloat(value)
                is_plain &= declared.domain.minimum < value < declared.domain.maximum
                continue
            is_plain = False
            # An undeclared field may hold other models, or any pytree of numbers.
            if declared != Parameter() or type(value) is int or hasattr(value, "__array__"):
                value = as_floats(name, value)
                fields[name] = StrongFloat(value) if type(value) is float else value
        if not is_plain or type(self).constraints is not Model.constraints:
            _check_own_fields(self)

    @abc.abstractmethod
    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t), elementwise in the complex array `u`.

        `t` is one maturity in years. The drift belongs in it: log_cf(-i, t) must be 0. So is
        log_cf(0, t), unless the price can jump to 0: then it is ln P(S_t > 0).
        `Auto` relies on its values for -1 <= Im u <= 0 only.
        """

    def log_cf_with_error(self, u: Array, t: Array, tol: Numbers) -> tuple[Array, Numbers]:
        """`log_cf` and a bound on its absolute error, for a model that solves for it.

        `Auto` adds that error to its own. An error of `tol`, elementwise, is small enough, so a
        solver may stop there. Writing this method makes a model `costly`.
        """
        return self.log_cf(u, t), 0.0

    def constraints(self) -> dict[str, Numbers]:
        """Rules that tie parameters together: each one's text, and a value that must be > 0."""
        return {}

    def moment_range(self, t: Array) -> tuple[Numbers, Numbers]:
        """The ends of the interval of p for which E[S_t^p] is finite.

        Unless a model declares it, it is found by checking how far `log_cf` is analytic.
        """
        model, t = lax.stop_gradient((self, jnp.asarray(t, float)))
        return analytic_interval(lambda p: model.log_cf(-1j * p, t))

    def rebound(self, u: Array, t: Array) -> Numbers | None:
        """The most by which Re log_cf can rise again as Re u grows beyond `u`.

        Zero declares that the modulus only falls. With None, the default, `Auto` spends
        extra evaluations to look for a rise, as jumps of nearly one size cause.
        """
        return None

    def _dynamics(self) -> Dynamics:
        """How it moves between dates. By default nothing is known. Ask through `dynamics_of`."""
        return Dynamics.opaque(self)

    def _behaviour(self, probe: Array) -> object:
        """What `runtime.fingerprint` compares: all that this class says for itself."""
        kind, u, t = type(self), lax.complex(probe, probe[::-1]), probe[0]
        questions = {"log_cf_with_error": (u, t, probe), "moment_range": (t,), "rebound": (u, t)}
        answers = [
            getattr(kind, name)(self, *arguments)
            for name, arguments in {"log_cf": (u, t), "constraints": (), **questions}.items()
            if getattr(kind, name) is not getattr(Model, name)
        ]
        return kind.costly, answers


class LevyModel(Model):
    """Base class of Levy models. Write `exponent`; the martingale drift is added to it."""

    @abc.abstractmethod
    def exponent(self, u: Array) -> Array:
        """ln E[exp(i u L_1)] for the Levy process L, with any drift or none."""

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        # One call for both, so that the formula is compiled once.
        values = self.exponent(jnp.append(jnp.ravel(u), -1j))
        return t * (values[:-1].reshape(jnp.shape(u)) - 1j * values[-1].real * u)

    def _dynamics(self) -> Dynamics:
        return Dynamics(levy=(self,))


def dynamics_of(model: Model) -> Dynamics:
    """A class that replaces its parent's `log_cf` cannot rely on what the parent said of paths."""
    author = next(x for x in type(model).__mro__ if {"_dynamics", "log_cf"} & vars(x).keys())
    return vars(author).get("_dynamics", Model._dynamics)(model)


def _refuse_unknown_keywords(kind: type[Model], keywords: dict[str, Any]) -> None:
    code = getattr(inspect.unwrap(kind.__init__), "__code__", None)
    if code is None or code.co_flags & inspect.CO_VARKEYWORDS:
        return
    accepted = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]
    for name in keywords:
        if name not in accepted:
            raise TypeError(unknown_name(f"{kind.__name__} parameter", name, accepted))


def parts(model: Model) -> list[Model]:
    """The model and every model nested in it."""
    fields = [
        x for name in parameters(type(model)) if not isinstance(x := vars(model)[name], float)
    ]
    if not fields:
        return [model]
    nodes = jax.tree.leaves(fields, is_leaf=lambda node: isinstance(node, Model))
    return [model, *(part for node in nodes if isinstance(node, Model) for part in parts(node))]


def is_built_in(model: Model) -> bool:
    """Whether the model and all its parts are this library's own."""
    return all(type(part).__module__.startswith("jaxfourier.") for part in parts(model))


def _check_own_fields(model: Model) -> None:
    """Raise for a bad concrete scalar. Arrays may be a batch, whose good rows still count."""
    # Through `vars` and the class, since a module's own attribute access is slow.
    kind, fields, scalars = type(model), vars(model), {}
    for name, declared in parameters(kind).items():
        value = fields[name]
        if isinstance(value, float) or getattr(value, "ndim", None) == declared.ndim:
            declared.domain.check(f"{kind.__name__} {name}", value)
            scalars[name] = value
    if len(scalars) < len(parameters(kind)):
        return
    for rule, slack in kind.constraints(model).items():
        if not is_traced(slack) and not np.all(slack > 0):
            values = ", ".join(f"{name}={value}" for name, value in scalars.items())
            raise ValueError(f"{kind.__name__}({values}) is not valid: it needs {rule}")


def check(model: Model) -> None:
    """Raise ValueError if a concrete model breaks one of its rules."""
    for part in parts(model):
        _check_own_fields(part)
        for name, declared in parameters(type(part)).items():
            if not isinstance(value := vars(part)[name], float):
                for leaf in filter(is_number, jax.tree.leaves(value)):
                    declared.domain.check(f"{type(part).__name__} {name}", leaf)
        for rule, slack in type(part).constraints(part).items():
            if not np.all(slack > 0):
                raise ValueError(f"{type(part).__name__} is not valid: it needs {rule}")


def is_valid(model: Model) -> Array:
    """Whether the model keeps all its rules, as a traceable scalar."""
    valid = jnp.array(True)
    for part in parts(model):
        for name, declared in parameters(type(part)).items():
            for leaf in filter(is_number, jax.tree.leaves(getattr(part, name))):
                valid &= jnp.all(declared.domain.contains(leaf))
        for slack in type(part).constraints(part).values():
            valid &= jnp.all(slack > 0)
    return valid
