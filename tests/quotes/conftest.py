import pytest

from jaxfourier import read_quotes

from .lookalikes import DIVIDEND, RATE, SPOT

MARKET = {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND}


def refusal(path, reader=read_quotes, **options):
    with pytest.raises(ValueError, match=r"\A[^\n]+\Z") as caught:
        reader(path, **options)
    return str(caught.value)
