import numpy as np
import pytest

from eegbench.data.readers.text_table import read_table
from eegbench.errors import UserError

CLEAN = "Trial type,Größe\nleft,1.5\nright,-20.25\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", ending).encode() for ending in ("\r\n", "\r", "\n\n", ",,\n", "\n,\n")),
        *(CLEAN.replace(",", mark).replace(".", ",").encode() for mark in (";", "\t")),
        *((lead + CLEAN).encode() for lead in ("# a, b, c\n", "My study\n\n", "My study,\n", "sep=,\n")),
        ' TRIAL_TYPE , größe \n"left", "1,5" \n right ,"−20,25"'.encode(),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    table = read_table(tmp_path / "t.csv")
    assert table.text("trial_type").tolist() == ["left", "right"] and table.numbers("größe").tolist() == [1.5, -20.25]


def test_one_column_with_decimal_commas_and_a_missing_value(tmp_path):
    (tmp_path / "t.csv").write_text("force\n1,5\n2,25\nn/a\n3\n4,5\n")
    np.testing.assert_array_equal(read_table(tmp_path / "t.csv").numbers("force"), [1.5, 2.25, np.nan, 3, 4.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3\n5,6\n", "t.csv, line 3: 1 cells where the table has 2"),
        ("a,b\n1,2\n3,4,5\n5,6\n", "line 3: 3 cells"),
        ('a,b\n"1,234",2\n5,6\n', "decimal or a thousands comma"),
        ("a;b\n1.234,5;2\n5,5;6\n", "one decimal mark"),
        ("a,b\n1,2\n#DIV/0!,3\n", "line 3: column a holds '#DIV/0!'"),
        ("a,A\n1,2\n", "two columns named a"),
        ("a,b\n", "no rows"),
    ],
)
def test_what_is_broken_or_ambiguous_is_refused(tmp_path, content, message):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(UserError, match=message):
        read_table(tmp_path / "t.csv").numbers("a")


def test_another_code_page_is_asked_for(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\nждиф,1\n", "cp1251")
    with pytest.raises(UserError, match=r"dataset\.encoding"):
        read_table(tmp_path / "t.csv")
    assert read_table(tmp_path / "t.csv", "cp1251").text("a").tolist() == ["ждиф"]
