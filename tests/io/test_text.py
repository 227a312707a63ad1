import pytest

from recon.errors import InputError, ReconWarning
from recon.io.text import read_text, read_toml

TEXT = 'pixel = "6.5 µm"\nname = "é"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_code_page_is_not_guessed_silently(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(ReconWarning, match="Windows-1252"):
        assert read_toml(tmp_path / "a") == {"pixel": "6.5 µm", "name": "é"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\npitch = 4 mm\n", "line 2.*`pitch = 4 mm`.*unit in quotation marks"),
        (b"na = 0,1\n", "decimals with a point"),
        (b"order = spiral\n", "text in quotation marks"),
        (b'dark = "C:\\Users\\dark.tif"\n', "write paths with /"),
        ("order = “spiral”".encode(), "straight quotation marks"),
        (b"\x89HDF\0\0\0", "not text"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_bad_toml_says_what_to_mend(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"a.toml: .*{message}"):
        read_toml(tmp_path / "a.toml")
