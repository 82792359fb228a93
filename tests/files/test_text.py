import codecs

import pytest

from freqguard import InputError
from freqguard.files.text import MAX_BYTES, read_toml

TEXT = '# café\nname = "a"\n[grid]\ngain = -0.5\n'


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(TEXT.encode(name) for name in ("utf-16-le", "utf-16-be", "mac-roman")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode() + b"\x1a",
        TEXT.replace('"a"', "“a”").replace("-", "−").replace(" =", "\u00a0=").encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert read_toml(tmp_path / "a.toml") == {"name": "a", "grid": {"gain": -0.5}}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\nx = 0,5", "line 2: .*decimal point"),
        (b"x = .5", "digit on each side"),
        (b"x = 50 Hz", "number alone"),
        (b"model = type3", "in quotes"),
        (b"x = 1\nx = 2", "line 2: .*only once"),
        (b"My grid\nx = 1", "line 1: .*start with #"),
        (b"PK\x03\x04\x00 and more", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "save it as UTF-8"),
        pytest.param(b"x = " + b"[" * 5000, "nested too deeply", id="deep"),
        pytest.param(b"x = " + b"1" * 5000, "number too long", id="long"),
        pytest.param(b"#" * (MAX_BYTES + 1), "larger than 1 MiB", id="large"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, data, message):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.toml.*{message}"):
        read_toml(tmp_path / "a.toml")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.toml: cannot be read"):
        read_toml(tmp_path / "none.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_toml(tmp_path)
