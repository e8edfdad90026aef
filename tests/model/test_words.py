"""The user's own words."""

import pytest

from rpgcm_cvx.model.words import Words, as_words
from rpgcm_cvx.spec.errors import InputError


@pytest.mark.parametrize(
    ("item", "plural"),
    [
        (None, "items"),
        ("diary day", "diary days"),
        ("biopsy", "biopsies"),
        ("batch", "batches"),
        ("week of diary", "weeks of diary"),
        ("minutes", "minutes"),
    ],
)
def test_plurals(item, plural):
    assert Words(item=item).plural == plural


def test_words_come_from_a_mapping():
    words = as_words(
        {"count": " words\nrecalled", "item": "stimulus", "items": "stimuli", "time_unit": "week"}
    )
    assert (words.count, words.plural, words.unit) == ("words recalled", "stimuli", "weeks")
    assert as_words(words) is words
    assert as_words(None) == as_words({}) == Words()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("seizures", "Give them by name"),
        ({"time": "weeks"}, "Did you mean 'time_unit'"),
        ({"count": 3}, "words.count: got 3"),
        ({"item": " "}, "words.item: got ' '"),
        ({"item": "x" * 41}, "Shorten it"),
        ({"items": "scans"}, "Give the singular too"),
    ],
)
def test_bad_words(words, message):
    with pytest.raises(InputError, match=message):
        as_words(words)
