"""The table of models and methods says what the classes and the exports say."""

import importlib
import inspect
import pkgutil
import subprocess
import sys

import pytest

import jaxfourier as jf
from jaxfourier.core import catalogue
from jaxfourier.engines.fourier.grids.base import GridMethod
from jaxfourier.engines.fourier.method import Method

from ..cases import ROOT

MODELS = (*catalogue.MODELS, catalogue.SUM)


def concrete(base, values):
    kinds = (value for value in values if inspect.isclass(value) and issubclass(value, base))
    return {kind for kind in kinds if not inspect.isabstract(kind)}


def defined_in(folder):
    package = importlib.import_module(f"jaxfourier.{folder}")
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        names = vars(importlib.import_module(module.name))
        yield from (value for name, value in names.items() if not name.startswith("_"))


@pytest.mark.parametrize(
    ("listings", "base", "folder"),
    [
        (MODELS, jf.Model, "models"),
        (catalogue.METHODS, Method, "methods"),
        (catalogue.GRID_METHODS.values(), GridMethod, "methods"),
    ],
)
def test_what_is_defined_is_exported_and_listed_once(listings, base, folder):
    listed = [listing.load() for listing in listings]
    assert len(listed) == len(set(listed))
    assert set(listed) == concrete(base, (getattr(jf, name) for name in jf.__all__))
    assert set(listed) == concrete(base, defined_in(folder))


@pytest.mark.parametrize("listing", MODELS + catalogue.METHODS, ids=lambda listing: listing.name)
def test_a_listing_has_the_name_and_fields_of_its_class(listing):
    kind = listing.load()
    assert listing == (kind.__name__, " ".join(inspect.signature(kind).parameters))


def test_spellings():
    names = ["BlackScholes", "CGMY", "StrikeAdjustedFFT", "CIRClock"]
    spelt = ["black-scholes", "cgmy", "strike-adjusted-fft", "cir-clock"]
    assert list(map(catalogue.spelling, names)) == spelt


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import jaxfourier.core.catalogue", {"jax", "numpy"}),
        ("from jaxfourier import tune", {"jaxfourier.study.comparison", "matplotlib"}),
        ("from jaxfourier import *", {"matplotlib", "typer", "python_calamine"}),
    ],
)
def test_imports_load_no_more_than_they_need(statement, unwanted):
    command = [sys.executable, "-c", f"{statement}; import sys; print(*sys.modules)"]
    loaded = subprocess.check_output(command, cwd=ROOT, encoding="utf-8").split()
    assert "jaxfourier" in loaded
    assert not unwanted.intersection(loaded)
