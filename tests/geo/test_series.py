"""Tables of values by time, as weather records mark their gaps."""

import pytest

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.errors import listening
from fem_epi.geo.tables.series import read_curves, series_table


def read(folder, gap, **options):
    (path := folder / "weather.csv").write_text(f"day,celsius\n0,-4\n1,{gap}\n2,10\n")
    source = fe.TimeSeries(path, time="day", column="celsius", **options)
    return read_curves(source, series_table(source, "cold")[0], None, Calendar())


def test_a_code_for_a_gap_is_refused_until_nodata_names_it(tmp_path):
    with pytest.raises(fe.InputError, match=r"line 3: '-999\.0' .* nodata = -999,"):
        read(tmp_path, -999.0)
    assert read(tmp_path, -999.0, nodata=-999).at(1.0) == pytest.approx([3])


def test_nines_far_above_the_other_values_give_a_warning(tmp_path):
    warnings = []
    with listening(warnings.append):
        read(tmp_path, 9999.9)
    assert "nodata = 9999.9" in warnings[0]


def test_the_fill_of_a_climate_model_is_refused(tmp_path):
    with pytest.raises(fe.InputError, match=r"nodata = 9\.96921e\+36"):
        read(tmp_path, 9.96921e36)
