import gzip
import io
import struct
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from freqguard import screen


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(sheets):
    stored = io.BytesIO()
    with xlsxwriter.Workbook(stored, {"default_date_format": "yyyy-mm-dd hh:mm:ss.000"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for place, row in enumerate(rows):
                sheet.write_row(place, 0, row)
    return stored.getvalue()


def parquet(columns):
    stored = io.BytesIO()
    pl.DataFrame(columns).write_parquet(stored, row_group_size=500)
    return stored.getvalue()


def comtrade(hz, form, count=None):
    """A record at 10 samples a second, of a voltage and of frequency in steps of 0.1 mHz."""
    config = (
        "Estação,PMU,2013\n3,2A,1D\n1,VA,A,,kV,1,0,0,-32767,32767,1,1,P\n"
        "2,Barra 1,,,Hz,0.0001,60,0,-32767,32767,1,1,P\n1,Trip,,,0\n"
        f"60\n1\n10,{count or len(hz)}\n14/03/2024,10:00:00.000000\n14/03/2024,10:00:40.000000\n"
        f"{form}\n1\n"
    ).encode("latin-1")
    missing = {"ASCII": 99999, "BINARY": -32768, "BINARY32": -(2**31), "FLOAT32": np.nan}[form]
    raw = [missing if np.isnan(value) else round((value - 60) * 1e4) for value in hz]
    rows = [(n + 1, n * 100_000, 400, value, 0) for n, value in enumerate(raw)]
    if form == "ASCII":
        return config, "\r\n".join(",".join(map(str, row)) for row in rows).encode()
    layout = "<II" + {"BINARY": "hh", "BINARY32": "ii", "FLOAT32": "ff"}[form] + "H"
    return config, b"".join(struct.pack(layout, *row) for row in rows)


def single_file(config, data, form):
    heading = f"--- file type: DAT {form}{f': {len(data)}' * (form != 'ASCII')} ---\r\n".encode()
    return b"--- file type: CFG ---\r\n" + config + b"--- file type: HDR ---\r\n" + heading + data


@pytest.fixture(scope="module")
def moments(readings, stamps):
    return [datetime.fromisoformat(stamp) for stamp in stamps(readings[0])]


@pytest.fixture(scope="module")
def files(readings, moments, as_csv):
    hz = readings[1].tolist()
    rows = [["Time", "Frequency"], *zip(moments, hz, strict=True)]
    return {
        "a.csv": as_csv(*readings).encode(),
        "a.parquet": parquet({"time": moments, "frequency": hz}),
        "a.XLSX": workbook(
            {"Notes": [["Exported"], ["Rows", 1200]], "Data": [["Title"], [], *rows]}
        ),
        "a.cff": single_file(*comtrade(hz, "BINARY"), "BINARY"),
    }


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.XLSX", "a.cff"])
def test_plain_gzipped_and_zipped(name, files, screened, assert_as_clean):
    assert_as_clean(screened(files[name], name))
    assert_as_clean(screened(gzip.compress(files[name]), name + ".gz"))
    result = screened(zipped({f"in/{name}": files[name], "__MACOSX/._a": "x"}), "a.zip")
    assert_as_clean(result)
    assert result.member.startswith(f"in/{name}")


def test_typed_columns(screened, readings, moments, clean, assert_as_clean):
    time, hz = pl.Series(moments), readings[1]
    zoned = (
        time.dt.cast_time_unit("ns").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    )
    for columns, start in [
        ({"at": zoned, "f": hz.astype("float32")}, clean.events[0].start + "+00:00"),
        ({"day": time.dt.date(), "at": time.dt.time(), "f": hz, "tags": [[1]] * len(hz)}, None),
        ({"t": time - time[0], "f": hz.astype(str), "^.*$": [b"x"] * len(hz)}, 40.2),
    ]:
        assert_as_clean(screened(parquet(columns), "a.parquet"), start)


def test_each_sheet_with_frequency_is_screened(
    folder, tmp_path, readings, moments, assert_as_clean
):
    rows = [(m.date(), m.time(), hz) for m, hz in zip(moments, readings[1].tolist(), strict=True)]
    rows = [("Date", "Time", "Hz"), *rows]
    (tmp_path / "a.xlsx").write_bytes(workbook({"East": rows, "Empty": [], "West": rows}))
    east, west = screen(folder, tmp_path / "a.xlsx").files
    assert (east.member, west.member) == ("East", "West")
    assert_as_clean(west)


@pytest.mark.parametrize("form", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_comtrade(form, folder, tmp_path, screened, readings, assert_as_clean):
    config, data = comtrade(readings[1], form)
    (tmp_path / "R.CFG").write_bytes(config)
    (tmp_path / "R.dat").write_bytes(data)
    for given in (["R.CFG"], ["R.dat"], ["R.CFG", "R.dat"], ["."]):
        (result,) = screen(folder, [tmp_path / name for name in given]).files
        assert_as_clean(result)
    assert result.columns[0].name == "Barra 1 (Hz)"
    assert_as_clean(screened(zipped({"r.cfg": config, "r.dat": data}), "r.zip"))
    holed = np.where(np.arange(1200) % 100 == 50, np.nan, readings[1])
    result = screened(single_file(*comtrade(holed, form), form), "r.cff")
    assert (result.samples, result.columns[0].missing) == (1188, 12)


def test_faults_in_comtrade(screened, readings):
    config, data = comtrade(readings[1], "BINARY", count=10**10)
    assert (
        "but the data holds 1,200" in screened(single_file(config, data, "BINARY"), "a.cff").error
    )
    assert ".dat file of the same name" in screened(config, "b.cfg").error
    assert "needs the .cfg" in screened(data, "c.dat").error
    assert "counts of channels" in screened(config.replace(b"2A", b"999999A"), "d.cfg").error
    assert "damaged" in screened(config[:110], "e.cfg").error


def record(head="S,D,1999", start="03/04/2024", rates="1\n10,40", tail="", stamps=None, unit="Hz"):
    config = (
        f"{head}\n2,1A,1D\n1,F1,,,{unit},0.001,60,0,-32767,32767,1,1,P\n1,Freq,,,0\n60\n{rates}\n"
        f"{start},12:00:00\n{start},12:00:01.000000\nASCII\n{tail}"
    )
    stamps = np.arange(40) * 100_000 if stamps is None else stamps
    data = "".join(f"{n},{stamp},{n % 3},1\n" for n, stamp in enumerate(stamps, 1))
    return single_file(config.encode(), data.encode(), "ASCII")


@pytest.mark.parametrize(
    ("config", "order", "start"),
    [
        ({}, None, "2024-04-03T12:00:00"),
        ({}, "mdy", "2024-03-04T12:00:00"),
        ({"head": "S,D", "start": "04/03/24"}, None, "2024-04-03T12:00:00"),
        ({"head": "S,D,", "start": "04/03/98"}, None, "1998-04-03T12:00:00"),
        ({"head": "S,D", "start": "04/03/24"}, "dmy", "2024-03-04T12:00:00"),
        ({"head": "Leeds, North,D,2000"}, None, "2024-04-03T12:00:00"),
        ({"start": "04/25/2024"}, None, "2024-04-25T12:00:00"),
        ({"start": "04/25/2024"}, "mdy", "2024-04-25T12:00:00"),
        ({"start": "2024-04-03"}, None, "2024-04-03T12:00:00"),
        ({"start": "00/00/0000"}, None, 0),
        ({"head": "S,D,2013", "tail": "1\n-5,-5\n0,0\n"}, None, "2024-04-03T17:00:00+00:00"),
        ({"head": "S,D,2013", "tail": "1\n+5h30,x\n"}, None, "2024-04-03T06:30:00+00:00"),
        ({"head": "S,D,2013", "tail": "1\n0,-5\n0,0\n"}, None, "2024-04-03T12:00:00+00:00"),
    ],
)
def test_the_start_of_a_comtrade_record(config, order, start, screened):
    assert screened(record(**config), "r.cff", date_order=order).time.start == start


STEPS = np.arange(40) * 100_000


@pytest.mark.parametrize(
    ("config", "end_s", "used"),
    [
        ({"stamps": STEPS + 72_500}, 3.9, None),
        ({"stamps": [0] * 40}, 3.9, None),
        ({"stamps": [""] * 40}, 3.9, None),
        ({"stamps": STEPS + 10**7 * (STEPS > 10**6)}, 13.9, "stamps were"),
        ({"stamps": STEPS // 1000}, 3.9, "rate was"),
        ({"stamps": STEPS // 1000, "head": "S,D,2000", "tail": "1000\n"}, 3.9, None),
        ({"rates": "0\n0,40", "stamps": STEPS * 2}, 7.8, None),
        ({"rates": "1\n0,40", "stamps": STEPS * 2}, 7.8, None),
        ({"rates": "2\n2,15\n10,40", "stamps": [0] * 40}, 9.5, None),
    ],
)
def test_comtrade_stamps_against_rates(config, end_s, used, screened):
    result = screened(record(start="", **config), "r.cff")
    assert (result.time.end, result.time.gaps) == (end_s, used == "stamps were")
    conflicts = [note for note in result.notes if "conflict" in note]
    assert [note.endswith(f"The {used} used.") for note in conflicts] == [True] * bool(used)


@pytest.mark.parametrize("unit", ["A", "kV", "Ohm", "Hz/s", "кА"])
def test_a_comtrade_unit_decides_and_a_status_is_no_frequency(unit, screened):
    assert "no channel holds frequency" in screened(record(unit=unit), "r.cff").error


def test_wildcards_that_the_shell_left(folder, tmp_path, files):
    (place := tmp_path / "day [1]" / "deep").mkdir(parents=True)
    for name in ("b.csv", "a.csv", "[a].csv"):
        (place / name).write_bytes(files["a.csv"])

    def found(pattern):
        result = screen(folder, tmp_path / pattern, jobs=1)
        return [file.error or Path(file.path).name for file in result.files]

    assert found("**/?.csv") == found("day [1]/deep/?.csv") == ["a.csv", "b.csv"]
    assert found("day [1]/deep/[a].csv") == ["[a].csv"]
    assert "no file has this name" in found("*.xlsx")[0]


def test_one_bad_file_does_not_stop_the_rest(folder, tmp_path, files, assert_as_clean):
    (tmp_path / "deep").mkdir()
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(files["a.csv"])[:3000])
    (tmp_path / "deep" / "b.csv").write_bytes(files["a.csv"])
    (tmp_path / "photo.png").write_bytes(b"\x89PNG")
    result = screen(folder, tmp_path / "absent.csv", tmp_path)
    absent, cut, good = result.files
    assert "No such file" in absent.error and "cut short" in cut.error
    assert_as_clean(good)
    assert not result.read_all
    assert result.skipped == (str(tmp_path / "photo.png"),)


def test_archives_past_the_limit_are_refused(screened, monkeypatch):
    monkeypatch.setattr("freqguard.screening.formats.sources.RATIO_FREE", 2**20)
    rows = b"1,60.0\n" * 2**20
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", rows)
    assert "limit for an archive" in screened(packed.getvalue(), "a.zip").error
    assert "limit for an archive" in screened(gzip.compress(rows), "a.csv.gz").error
    assert (
        "archive inside an archive"
        in screened(zipped({"b.zip": zipped({"c.csv": "1"})}), "a.zip").error
    )


def test_a_far_off_cell_is_refused_before_loading(screened):
    stored = io.BytesIO()
    with xlsxwriter.Workbook(stored) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 60)
        sheet.write(1_000_000, 16_000, 60)
    assert "cells, the limit" in screened(stored.getvalue(), "a.xlsx").error
