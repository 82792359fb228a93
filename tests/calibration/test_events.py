import pytest
import xlsxwriter

from freqguard import InputError, load_case
from freqguard.calibration.events import read_events
from freqguard.case import example_path

GRID = load_case(example_path("great_britain")).grid
EXPECTED = [("a b.csv", 0.04, "2024-05-01 10:02:00"), ("old/c.csv", -0.01505, None)]


def read(path):
    events, _ = read_events(path, GRID)
    return [
        (each.file.relative_to(path.parent).as_posix(), round(each.loss_pu, 9), each.at)
        for each in events
    ]


@pytest.mark.parametrize(
    "text",
    [
        "file,loss_mw,at\na b.csv,1200,2024-05-01 10:02:00\nold/c.csv,-451.5\n",
        "Trips\n\nAt;File;Loss (MW);Note\n"
        "2024-05-01 10:02:00;a b.csv;1 200;x\n;old\\c.csv;-451,5\n;;\n",
        "\ufefffile, loss_mw, loss_pu, at\r\n"
        '"a b.csv",, 0.04, 2024-05-01 10:02:00\r\nold/c.csv, −451.5 MW',
    ],
)
def test_a_table_as_people_save_it(tmp_path, text):
    (tmp_path / "events.csv").write_bytes(text.encode())
    assert read(tmp_path / "events.csv") == EXPECTED


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "events.xlsx") as book:
        book.add_worksheet().write(0, 0, "About")
        sheet = book.add_worksheet()
        for n, row in enumerate(
            [("file", "loss_mw", "at"), ("a b.csv", 1200), ("old/c.csv", -451.5)]
        ):
            sheet.write_row(n + 2, 1, row)
        sheet.write(3, 3, 45413 + 602 / 1440, book.add_format({"num_format": "yyyy-mm-dd hh:mm"}))
    assert read(tmp_path / "events.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.csv,100", "needs a row of headings"),
        ("file,size\na.csv,100", "has no column loss_mw or loss_pu"),
        ("file,loss_mw", "has 0 events"),
        ("file,loss_mw\na.csv,12,5", "row 2: has more cells than headings"),
        ("file;loss_mw\na.csv;1,200", "1,200 may be 1200 or 1.200"),
        ("file,loss_mw\na.csv,large", "row 2: loss_mw must be a number"),
        ("file,loss_pu\na.csv,1200", "loss_pu must be from"),
        ("file,loss_mw,loss_pu\na.csv,300,0.01", "has both"),
        ("file,loss_mw,stored_energy_mws\na.csv,300,150", "stored_energy_mws must be from 1500"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, cause):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "events.csv")
