import pytest

from nestrisk.models.columns import Column, Kind


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("glr.theta[0]", Column(Kind.WEIGHT, "theta[0]")),
        ("glr.theta.x1", Column(Kind.WEIGHT, "theta", "x1")),
        ("density.all", Column(Kind.DENSITY)),
        ("density.x1", Column(Kind.DENSITY, through="x1")),
        ("draw.x", Column(Kind.DRAW, "x")),
        ("moved.net cost.rate.-1.23457e-07", Column.moved("net cost", "rate", -1.2345678e-7)),
    ],
)
def test_a_name_and_its_column_give_each_other(name, column):
    assert Column.named(name) == column and column.name == name


@pytest.mark.parametrize("name", ["value", "density", "glr.", "net.cost", "moved.a.b"])
def test_any_other_name_is_no_column(name):
    assert Column.named(name) is None
