"""Age bands as statistical offices write them."""

import pytest

from fem_epi.errors import InputError
from fem_epi.geo.tables.strata import refuse_overlapping_bands


@pytest.mark.parametrize(
    ("partition", "extra"),
    [
        ("Y_LT5|Y5-14|Y15-64|Y_GE65", "Y_LT15"),
        ("Y_LT65|Y_GE65", "Y_GE80"),
        ("Under 5 years|5 to 17 years|18 years and over", "65 years and over"),
        ("<1|1-4|5-64|>=65|99|999", "<18"),
        ("unter 3 Jahre|3 bis unter 18 Jahre|18 Jahre und mehr", "6 bis unter 10 Jahre"),
        ("Moins de 20 ans|20 à 59 ans|60 ans et plus", "75 ans et plus"),
        ("0|1|2|3|4|5+", "0-4"),
    ],
)
def test_bands_that_cover_each_age_once_pass_and_one_more_is_refused(partition, extra):
    levels = partition.split("|")
    refuse_overlapping_bands(levels, "age", "people.csv")
    with pytest.raises(InputError, match=f"'{extra}'.* overlap"):
        refuse_overlapping_bands([*levels, extra], "age", "people.csv")


def test_numbered_names_are_no_bands():
    refuse_overlapping_bands(["Adult 1", "Adult 2", "Cover 1", "Cover 2"], "group", "people.csv")
