import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from surrogate import InputError
from surrogate.site.grid import Grid
from surrogate.site.receptors import read_receptors

GRID = Grid(0, 0, 100, 40, 40)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,x,y,z\nÉcole,1200.5,300,1.524\n", "utf-8"),
        ("name,x,y,z\r\nÉcole,1200.5,300,1.524", "utf-8-sig"),
        ("NAME\tX\tY\tZ\nÉcole\t1200.5\t300\t1.524\n", "utf-16"),
        ("Places, 2026\n\nY;Z (ft);Name;X\n;;;\n300;5;École;1 200,5\n\n", "cp1252"),
        ('x,y,z [ft],name,\n"1,200.5",300,5,École,\n', "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "r.csv").write_bytes(text.encode(encoding))
    found = read_receptors(tmp_path / "r.csv", GRID, 2.0)
    assert found.names == ["École"] and found.xyz[0] == pytest.approx([1200.5, 300, 1.524])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Places"], [], ["Y", "X"], [300, 1200.5]):
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    assert read_receptors(tmp_path / "r.xlsx", GRID, 2.0).xyz.tolist() == [[1200.5, 300, 2]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x;y\n1,200;5\n", "ambiguous"),
        ("x,y\n1,\n", "line 2, column 'y'"),
        ("x,z\n1,2\n", "no column 'y'"),
        ("x,y\n9000,5\n", "outside"),
        ("x,y\n1,5,2,5\n", "more values"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, words):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_receptors(tmp_path / "r.csv", GRID, 2.0)


@settings(
    max_examples=400,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.binary() | st.text('0123456789,;.\n\t "e-x').map(lambda rows: ("x,y\n" + rows).encode()))
def test_any_bytes_give_a_table_or_a_clean_error(tmp_path, data):
    (tmp_path / "r.csv").write_bytes(data)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_receptors(tmp_path / "r.csv", GRID, 2.0).xyz).all()
