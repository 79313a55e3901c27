"""A table gives the same values in every format that is read, and any other is refused with its cause."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pyarrow as pa
import pyogrio
import pytest
import xlwt
from pyarrow import feather, parquet

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.tables.table import read_table

DAYS = [date(2020, 2, 24), date(2020, 3, 1)]
COLUMNS = {"code": ["001", "NA"], "day": DAYS, "n": [1.234, 441.0]}
ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
RECORDS = [dict(zip(COLUMNS, row, strict=True)) for row in ROWS[1:]]
CSV = "".join(",".join(map(str, row)) + "\n" for row in ROWS).encode()


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(**members):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:xz") as archive:
        link, table = tarfile.TarInfo("link.csv"), tarfile.TarInfo("data/t.csv")
        link.type, link.linkname, table.size = tarfile.SYMTYPE, "../other.csv", len(CSV)
        archive.addfile(link)
        archive.addfile(table, io.BytesIO(CSV))


def xls(stream):
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for row, cells in enumerate(ROWS, 2):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str="D/M/YY" if column == 1 else "General"))
    book.save(stream)


def xlsx_from_a_mac(stream):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in ROWS:
        book.active.append(row)
    book.save(stream)


def arrays(**changed):
    return pa.table(COLUMNS | changed)


def by_gdal(folder, name):
    columns = [np.array(COLUMNS["code"], object), np.array(DAYS, "datetime64[D]"), np.array(COLUMNS["n"])]
    driver = {"ods": "ODS", "dbf": "ESRI Shapefile"}[name[-3:]]
    pyogrio.raw.write(folder / name, None, columns, list(COLUMNS), driver=driver)
    return folder / name


MIDNIGHTS = [datetime(day.year, day.month, day.day, tzinfo=ZoneInfo("Europe/Rome")) for day in DAYS]
SAVED = {
    "t.csv.bz2": lambda: bz2.compress(CSV),
    "t.csv.xz": lambda: lzma.compress(CSV),
    "t.csv.zst": lambda: pa.compress(CSV, "zstd", asbytes=True),
    "t.zip": lambda: zipped(**{"a/t.csv": CSV, "a/._t.csv": "\0", "meta.csv": "k,v\n1,2", "README.txt": '"'}),
    "workbook.zip": lambda: zipped(**{"t.xls": saved(xls), "licence.pdf": "%PDF"}),
    "t.tar.xz": lambda: saved(tarred),
    "t.xls": lambda: saved(xls),
    "text.xls": lambda: CSV.replace(b",", b"\t").replace(b"1.234", b"1.2340"),
    "1904.xlsx": lambda: saved(xlsx_from_a_mac),
    "t.parquet": lambda: saved(lambda stream: parquet.write_table(arrays(shape=[b"\0", b"\1"]), stream)),
    "typed.parquet": lambda: saved(
        lambda stream: parquet.write_table(
            arrays(
                code=pa.array(COLUMNS["code"]).dictionary_encode(),
                day=MIDNIGHTS,
                n=[Decimal("1.234"), Decimal(441)],
            ),
            stream,
        )
    ),
    "t.feather": lambda: saved(lambda stream: feather.write_feather(arrays(), stream)),
    "t.json": lambda: json.dumps({"data": RECORDS}, default=str, indent=1).encode(),
    "t.jsonl": lambda: "\n".join(json.dumps(record, default=str) for record in RECORDS).encode(),
    "eurostat.tsv": lambda: b"code,day\\TIME_PERIOD\tn \n001,2020-02-24\t1.2340 p\nNA,2020-03-01\t441 \n",
}


@pytest.mark.parametrize("name", [*SAVED, "t.ods", "t.dbf"])
def test_every_format_gives_the_same_values(tmp_path, name):
    if name in SAVED:
        (tmp_path / name).write_bytes(SAVED[name]())
    table = read_table(tmp_path / name if name in SAVED else by_gdal(tmp_path, name), "key", ["code"])
    assert table.texts("code") == COLUMNS["code"]
    assert table.dates("day") == DAYS
    assert table.numbers("n").tolist() == COLUMNS["n"]


@pytest.mark.parametrize(
    "name", ["t.csv.bz2", "t.csv.xz", "t.csv.zst", "t.zip", "t.xls", "t.parquet", "t.json"]
)
def test_a_download_cut_short_is_refused(tmp_path, name):
    content = SAVED[name]()
    (tmp_path / name).write_bytes(content[: len(content) // 3 * 2])
    with pytest.raises(InputError, match=r"key: .*(again|Save it)"):
        read_table(tmp_path / name, "key")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<html><table><tr><td>1,2</td></tr></table>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "LFS"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip"),
        (b'{"features": [{"attributes": {"n": 1}}], "exceededTransferLimit": true}', "incomplete"),
        (zipped(**{"a.csv": CSV, "b.csv": CSV}), 'a.csv, b.csv.*sheet = "a.csv"'),
        (zipped(**{"a.png": "", "b.png": ""}), "no table"),
    ],
    ids=range(7),
)
def test_what_is_no_single_table_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "t.xls").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.xls", "key", ["n"])


def test_sheet_chooses_a_table_in_an_archive(tmp_path):
    (tmp_path / "t.zip").write_bytes(zipped(**{"x/a.csv": CSV, "x/b.csv": "n,m\n5,6\n"}))
    assert read_table(tmp_path / "t.zip", "key", sheet="b.csv").numbers("n").tolist() == [5]


def test_a_long_code_is_not_rounded(tmp_path):
    parquet.write_table(pa.table({"cell": [617700169958293503], "n": [1]}), tmp_path / "t.parquet")
    assert read_table(tmp_path / "t.parquet", "key").texts("cell") == ["617700169958293503"]


@pytest.mark.parametrize("pack", [bz2.compress, lambda data: zipped(t=data)], ids=["bz2", "zip"])
def test_the_limit_holds_for_the_unpacked_size(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "TEXT_BYTES", 5000)
    (tmp_path / "t").write_bytes(pack(CSV * 200))
    with pytest.raises(InputError, match="once unpacked"):
        read_table(tmp_path / "t", "key")
