import csv
import json

import numpy as np
import pytest

from fem_epi.results.files import replacing, write_csv, write_json


def test_text_cannot_become_a_spreadsheet_formula(tmp_path):
    write_csv(tmp_path / "a.csv", ["=x"], [["=1+1", " @SUM(A1)", "-5", -5.0, 'L"Aquila, Forlì', np.nan]])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as stream:
        assert list(csv.reader(stream)) == [
            ["'=x"],
            ["'=1+1", "' @SUM(A1)", "-5", "-5", 'L"Aquila, Forlì', ""],
        ]


def test_json_is_strict_and_carries_the_format(tmp_path):
    write_json(tmp_path / "a.json", {"values": np.array([1, np.inf]), "count": np.int64(3)})
    assert json.loads((tmp_path / "a.json").read_text()) == {"format": 1, "values": [1, None], "count": 3}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="full"), replacing(path) as draft:
        draft.write_text("ne")
        raise OSError("full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
