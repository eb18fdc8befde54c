import io

import pytest

from jaxsurv.errors import InputError
from jaxsurv.reading.text import read_text

SPEC = '# durée, 20 °C\nseed = 1\n[model]\nfamily = "weibull"\n'


@pytest.fixture
def read(tmp_path):
    def read(raw, limit_bytes=1000, **options):
        (tmp_path / "spec.toml").write_bytes(raw)
        return read_text(tmp_path / "spec.toml", limit_bytes=limit_bytes, **options)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_with_or_without_a_mark(read, codec, mark):
    assert read((mark + SPEC).encode(codec)) == SPEC


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_windows_code_page_and_line_ends(read, line_end):
    assert read(SPEC.replace("\n", line_end).encode("cp1252")) == SPEC


def test_a_named_encoding_is_used_unless_the_file_has_a_mark(read):
    assert read("износ".encode("cp1251"), encoding="cp1251") == "износ"
    assert read("износ".encode("utf-16"), encoding="cp1251") == "износ"


@pytest.mark.parametrize(
    ("raw", "options", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", {}, "not a text file"),
        (bytes(64), {}, "not a text file"),
        (b"PK\x03\x04abc", {}, "zip archive"),
        (b"a\n\xe9", {"encoding": "utf-8"}, "line 2: not valid utf-8"),
        (b"a", {"encoding": "klingon"}, "unknown encoding"),
        (b"a" * 11, {"limit_bytes": 10}, "limit of 10 bytes"),
    ],
)
def test_refusals(read, raw, options, message):
    with pytest.raises(InputError, match=message):
        read(raw, **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="absent.toml: no such file"):
        read_text(tmp_path / "absent.toml", limit_bytes=10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, limit_bytes=10)


def test_standard_input_is_decoded_and_limited(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SPEC.encode("utf-16"))))
    assert read_text("-", limit_bytes=1000) == SPEC
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"a" * 11)))
    with pytest.raises(InputError, match="standard input is larger"):
        read_text("-", limit_bytes=10)
