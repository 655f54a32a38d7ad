"""From the text of flags to numbers, models and methods."""

import pytest

import jaxfourier as jf
from jaxfourier.books.book import Book
from jaxfourier.cli import methods, models, parsing
from jaxfourier.cli.inputs import Inputs
from jaxfourier.study.tuning import OutOfReach


def test_a_range_does_not_pass_its_end():
    assert parsing.numbers("--strikes", ["80:99:5"]) == [80, 85, 90, 95]


def test_a_parameter_may_have_hyphens_but_not_two_values():
    kou = jf.Kou(0.2, 1.0, 0.3, 20.0, 10.0)
    assert models.changed(kou, {"p-up": 0.5}).p_up == 0.5
    with pytest.raises(ValueError, match="gives p_up twice"):
        models.changed(kou, {"p-up": 0.5, "p_up": 0.6})


def chosen(name, grid=None, tol=None, rtol=None, notes=None):
    book = Book(jf.European([90], [1], [True]), terms=None, spot=100.0)
    work = Inputs(models.papers_model(), jf.Market(100.0), book, notes=[])
    method = methods.choose(name, work, grid=grid, tol=tol, rtol=rtol)[0](book.groups[0])
    if notes is not None:
        notes += [note for note in work.notes if "Tuned" in note]
    return method


@pytest.mark.parametrize(
    ("name", "setting", "per_strike"),
    [
        ("DPD", "", True),
        ("dpd-opt", "", False),
        ("DPD", "per-strike=False", False),
        ("delta-probability", "per_strike=true", True),
    ],
)
def test_the_papers_label_brings_its_settings(name, setting, per_strike):
    method = chosen(name, ["n=64,limit=9", setting])
    assert method == jf.DeltaProbability(64, 9, per_strike)


def test_auto_takes_both_tolerances():
    assert chosen("auto", None, 1e-9, 1e-5) == jf.Auto(1e-9, 1e-5)


def test_tuning_settles_for_less_unless_a_tolerance_is_given(monkeypatch):
    asked, found = [], jf.COS(8, 2.0)

    def tune(kind, model, market, contract, tol):
        asked.append(tol)
        if tol < 1e-4:
            raise OutOfReach("too fine")
        return found

    monkeypatch.setattr(jf, "tune", tune)
    notes = []
    assert chosen("cos", notes=notes) is found
    assert asked == [1e-10, 1e-6, 1e-3]
    assert "Tuned to an error of 0.001" in notes[0]
    with pytest.raises(OutOfReach):
        chosen("cos", tol=1e-6)
