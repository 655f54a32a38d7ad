"""What each contract declares for a book, against the reader and the command line."""

import re

import pytest

from jaxfourier.cli.options import TermFlags
from jaxfourier.contracts import BOOKABLE, European
from jaxfourier.quotes.conventions.products import TERM_COLUMNS, term_headed, words_in


@pytest.mark.parametrize("contract", BOOKABLE)
def test_no_other_contract_takes_its_words_or_columns(contract):
    booking = contract._booking
    if contract is not European:
        assert list(words_in(booking.name)) == [("contract", booking.name)]
    for column in booking.columns:
        assert term_headed(re.sub("[^a-z0-9]", "", column.name)) == column.name
        assert TERM_COLUMNS[column.name] == column


@pytest.mark.parametrize("contract", BOOKABLE)
def test_help_lists_it(contract):
    assert contract._booking.name.replace(" ", "-") in TermFlags.contract.help
