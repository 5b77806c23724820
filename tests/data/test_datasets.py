import pandas as pd
import pytest

from bayes_crm.data import datasets, read
from bayes_crm.errors import DataError


@pytest.mark.parametrize(
    ("name", "units", "failures", "longest", "third", "credit"),
    [
        ("light_bulbs", 64, 53, 140, "batch", "Zhu"),
        ("solar_lighting", 35, 31, 6, "cause", "Han and Kundu"),
        ("pet_film", 44, 41, 9104.25, "kv", "Hirose"),
        ("ovarian", 26, 12, 3.3616, "treatment", "Edmunson"),
        ("insulating_oil", 48, 48, 194.9, "kv", "Nelson"),
    ],
)
def test_published_sets(name, units, failures, longest, third, credit):
    data = datasets.load(name)
    assert list(data) == ["time", "event", third]
    assert (len(data), data["event"].sum(), data["time"].max()) == (units, failures, longest)
    assert credit in datasets.describe(name)


@pytest.mark.parametrize("name", datasets.names())
def test_every_set_is_clean_and_described(name):
    data = datasets.load(name)
    pd.testing.assert_frame_equal(read(data), data)
    assert "Time unit: " in datasets.describe(name)


def test_causes_and_unknown_stresses():
    causes = datasets.load("solar_lighting")["cause"]
    assert causes.value_counts().to_dict() == {"2": 18, "1": 13}
    assert datasets.load("insulating_oil")["kv"].isna().sum() == 10


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
def test_unknown_name(function):
    with pytest.raises(DataError, match="Did you mean 'light_bulbs'"):
        function("lightbulb")
