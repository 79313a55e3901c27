"""Coefficients tabulated by age."""

import numpy as np
import pytest

import fem_epi as fe


def test_values_are_joined_or_held_and_zero_outside():
    rows, ages = {"ages": [3, 1, 2], "values": [1, 2, 4]}, np.array([0.5, 1.5, 2.5, 3.5, 4.5])
    assert fe.AgeTable(**rows)(ages) == pytest.approx([0, 3, 2.5, 0, 0])
    assert fe.AgeTable(**rows, interpolation="step", total=14)(ages) == pytest.approx([0, 4, 8, 2, 0])


def test_a_file_from_a_spreadsheet_gives_the_same_table(tmp_path):
    (file := tmp_path / "interval.csv").write_bytes("\ufeffDay;Share\r\n0;0\r\n1;0,75\r\n2;0,25\r\n".encode())
    table = fe.AgeTable(file=file, age="day", column="share")
    assert table(np.array([0.5, 2])) == pytest.approx([0.375, 0.25])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ages": [0, 1]}, "needs ages and values"),
        ({"ages": [0, 1], "values": [1]}, "2 ages and 1 values"),
        ({"ages": [1, 1], "values": [1, 2]}, "age 1 twice"),
        ({"ages": [0, 1], "values": [1, -2]}, r"values\[1\] must be zero or more"),
        ({"ages": [0, "one"], "values": [1, 2]}, r"ages\[1\] must be a finite number"),
        ({"ages": 3, "values": [1, 2]}, "ages must be a list"),
        ({"ages": [0, 1], "values": [0, 0], "total": 1}, "all zeros"),
        ({"ages": [0, 1], "values": [1, 1], "interpolation": "steps"}, "Did you mean 'step'"),
    ],
)
def test_a_bad_table_is_refused(keys, message):
    with pytest.raises(fe.InputError, match=message):
        fe.AgeTable(**keys)


def test_only_a_coefficient_that_may_use_age_takes_a_table():
    with pytest.raises(fe.InputError, match=r"model\.recovery cannot depend on age"):
        fe.SIR(transmission=1, recovery=fe.AgeTable(ages=[0, 1], values=[1, 1]), diffusion=1)
