import codecs

import pytest

from guard.errors import InputError
from guard.files.text import BLOCK_BYTES, read_text

TEXT = 'name = "Büro, Größe 5 µs ± 1"\ndistance_cm = 20\n'


def read(tmp_path, data, max_bytes=1 << 22):
    path = tmp_path / "file.txt"
    path.write_bytes(data)
    return read_text(path, max_bytes)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, newline):
    assert read(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('name = "Шлюз для умного дома, вторая версия"\n', "cp1251"),
        ('name = "無線ゲートウェイの送信電力について"\n', "cp932"),
    ],
)
def test_other_code_pages(tmp_path, text, encoding):
    assert read(tmp_path, text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("tail", ["µ\r\nend", "\r\nµ", "\r\n" * 3 + "µ"])
def test_nothing_is_lost_between_blocks(tmp_path, encoding, tail):
    text = "x" * (BLOCK_BYTES - 1) + tail
    assert read(tmp_path, text.encode(encoding)) == text.replace("\r\n", "\n")


def test_an_empty_file_is_empty_text(tmp_path):
    assert read(tmp_path, b"") == ""


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bytes(range(256)), "binary"),
        (b"a\nb\n\0\0\0\0", "line 3: this is binary"),
        (b"PK\x03\x04abc", "ZIP"),
        (codecs.BOM_UTF8 + b"a\n\xb5", "line 2.*encoding"),
        ("abc".encode("utf-16")[:-1], "cut short"),
        ("é\nü\n".encode() + b"\xe9\n", "line 3.*encoding"),
        (b"x" * 1025, "limit of 1 KiB"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data, max_bytes=1024)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path, 10)
