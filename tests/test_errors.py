"""The words that messages share."""

import numpy as np

from bayes_crm.errors import counted, listed_with_and, subject


def test_a_noun_agrees_with_its_number():
    found = [counted(n, "unit") for n in (0, 1, np.int64(1), 1.0, 2.5, 1_200_000)]
    assert found == ["0 units", "1 unit", "1 unit", "1 unit", "2.5 units", "1,200,000 units"]


def test_only_the_last_name_follows_and():
    assert [listed_with_and("abc"[:n]) for n in (1, 2, 3)] == ["a", "a and b", "a, b and c"]


def test_a_verb_agrees_with_its_names():
    assert subject(["lag"], "is", "are") == "lag is"
    assert subject(np.array(["rate[2]", "shape[2]"]), "has", "have") == "rate[2], shape[2] have"
