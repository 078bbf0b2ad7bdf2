import pytest

from mmt_scheduler.text_files import decode, printable, read_bytes

TEXT = "name = 'größe'\nsecond\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_unicode_in_any_form_gives_the_same_text(mark, encoding, line_end):
    assert decode((mark + TEXT.replace("\n", line_end)).encode(encoding), "file") == TEXT


def test_a_legacy_code_page_is_refused_or_read_with_a_warning():
    content = ("first\n" + TEXT).encode("cp1252")
    with pytest.raises(ValueError, match=r"file, line 2: byte 0xf6 is not UTF-8; save"):
        decode(content, "file")
    with pytest.warns(UserWarning, match="line 2.*Windows-1252"):
        assert decode(content, "file", allow_legacy=True) == "first\n" + TEXT
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert decode(TEXT.encode() + b"\xe9", "file", allow_legacy=True) == TEXT + "é"


@pytest.mark.parametrize(
    ("content", "cause"), [(b"\x7fELF\x00\x01", "not a text file"), (TEXT.encode("utf-16")[:-1], "is not UTF-16")]
)
def test_what_is_not_text_is_refused(content, cause):
    with pytest.raises(ValueError, match=cause):
        decode(content, "file", allow_legacy=True)


def test_only_a_regular_file_within_the_limit_is_read(tmp_path):
    (tmp_path / "file").write_bytes(b"12345")
    assert read_bytes(tmp_path / "file", 5) == b"12345"
    for name, cause in [("file", "which is the limit"), ("absent", "no such file"), (".", "not a regular file")]:
        with pytest.raises(ValueError, match=cause):
            read_bytes(tmp_path / name, 4)


def test_printable_text_cannot_command_a_terminal():
    assert printable("größe\x1b[2J\r\u202e\n") == "größe\\x1b[2J\\r\\u202e\n"
