import os
import stat
import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ubms_host.errors import UbmsError
from ubms_host.textfile import read_text, read_toml, refuse_overwriting, replacing

TEXT = "# Zelle für 25 °C\ncells = 4\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pack.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_read_alike(path, encoding, line_end):
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, 1000) == TEXT


def test_one_legacy_byte_leaves_the_utf8_around_it_intact(path):
    path.write_bytes("µ ".encode() + b"\xb0C")
    assert read_text(path, 1000) == "µ °C"


@pytest.mark.parametrize(("comment", "encoding"), [("電池の設定", "cp932"), ("Батарея", "cp1251")])
def test_comments_in_other_code_pages_do_no_harm(path, comment, encoding):
    path.write_bytes(f"# {comment}\ncells = 4\n".encode(encoding))
    assert read_toml(path, 1000) == {"cells": 4}


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04abc", "workbook"), (bytes(range(90)), "binary"), (b"x" * 101, "limit of 100 bytes")],
)
def test_wrong_files_are_named(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(UbmsError, match=cause):
        read_text(path, 100)


def test_a_missing_file_is_named(path):
    with pytest.raises(UbmsError, match=r"Cannot read .*pack\.toml: no such file"):
        read_text(path, 100)


def test_toml_copied_from_a_web_page(path):
    path.write_text('```toml\ncells\xa0= 4\nname = "a\xa0b"\n```\n', encoding="utf-8")
    assert read_toml(path, 100) == {"cells": 4, "name": "a\xa0b"}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("shunt = 2,5", "decimal point"),
        ("preset = nmc", "double quotes"),
        ("on = True", "lower case"),
        ("charge = 4200 mV", "without its unit"),
        ("cells = 5", "twice"),
        ("list = [1,", "list = "),
    ],
)
def test_toml_errors_name_file_line_and_way_out(path, line, advice):
    path.write_text(f"cells = 4\n{line}\n")
    with pytest.raises(UbmsError, match=rf"pack\.toml, line 2.*{advice}"):
        read_toml(path, 100)


def test_toml_nested_without_end_is_refused(path):
    path.write_text("a = " + "[" * 5000)
    with pytest.raises(UbmsError, match=r"pack\.toml"):
        read_toml(path, 10_000)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.binary(max_size=40) | st.text("a=1[]\"'\\\n\r#., \xa0", max_size=30).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(data)
    with suppress(UbmsError):
        assert isinstance(read_toml(path, 100), dict)


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(path):
    path.write_text("old")
    with pytest.raises(ConnectionError), replacing(path, "w") as file:
        file.write("new")
        raise ConnectionError
    assert path.read_text() == "old"
    assert os.listdir(path.parent) == [path.name]


def test_replacing_follows_links_and_keeps_permissions(path):
    path.write_text("old")
    path.chmod(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    with replacing(link, "wb") as file:
        file.write(b"new")
    assert link.is_symlink() and path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize(("name", "cause"), [("absent/out.csv", "does not exist"), (".", "is a directory")])
def test_unwritable_places_are_named(tmp_path, name, cause):
    with pytest.raises(UbmsError, match=cause), replacing(tmp_path / name, "w"):
        pass


def test_standard_output_is_written_in_place_even_when_it_is_a_file(path):
    path.write_text("before ")
    code = "from ubms_host.textfile import *\nwith replacing('/dev/stdout', 'w') as f: f.write('after')"
    with path.open("a") as output:
        subprocess.run([sys.executable, "-c", code], stdout=output, check=True)
    assert path.read_text() == "before after"


def test_the_input_is_recognised_under_another_name(path):
    path.write_text("data")
    path.with_name("alias").hardlink_to(path)
    refuse_overwriting(path, path.with_name("other"))
    with pytest.raises(UbmsError, match="input file"):
        refuse_overwriting(path, path.with_name("alias"))
