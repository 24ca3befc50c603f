import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from surrogate import InputError
from surrogate.ensemble.design_table import read_design
from surrogate.site.grid import Grid
from surrogate.site.receptors import read_receptors
from surrogate.study.records import read_record

GRID = Grid(0, 0, 100, 40, 40)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,x,y,z\nÉcole,1200.5,300,1.524\n", "utf-8"),
        ("name,x,y,z\r\nÉcole,1200.5,300,1.524", "utf-8-sig"),
        ("NAME\tX\tY\tZ\nÉcole\t1200.5\t300\t1.524\n", "utf-16"),
        ("Places, 2026\n\nY;Z (ft);Name;X\n;;;\n300;5;École;1 200,5\n\n", "cp1252"),
        ("name,x,y,z\n-,m,m,ft\nÉcole,1200.5,300,5\n", "utf-8"),
        ("name,x_m,y_m,z\nÉcole ,1.2005 km,３００,5 ft\n", "utf-8"),
        ('x,y,z [ft],name,\n"1,200.5",300,5,École,\n', "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "r.csv").write_bytes(text.encode(encoding))
    found = read_receptors(tmp_path / "r.csv", GRID, 2.0, [])
    assert found.names == ["École"] and found.xyz[0] == pytest.approx([1200.5, 300, 1.524])


def test_missing_heights_are_counted(tmp_path):
    (tmp_path / "r.csv").write_text("x,y,z\n1,1,999\n1,1,\n1,1,7\n")
    notes = []
    assert (
        read_receptors(tmp_path / "r.csv", GRID, 2.0, notes).xyz[:, 2].tolist() == [2, 2, 7]
        and "2 receptors" in notes[0]
    )


def test_a_design_with_compass_points_and_a_missing_value(make_study, tmp_path):
    study = make_study(
        inputs={"d": "uniform(340, 100) deg", "u": "uniform(2, 6) m/s"}, weather={"direction": "$d", "speed": "$u"}
    )
    (tmp_path / "d.csv").write_text("u (kt),D\n10,NNW\n5,E\n6,360\n")
    assert read_design(study, tmp_path / "d.csv")[1]["d"].tolist() == [337.5, 90, 360]
    (tmp_path / "d.csv").write_text("u (kt),D\n10,NNW\n999,E\n")
    with pytest.raises(InputError, match="line 3, column 'u': the value is missing"):
        read_design(study, tmp_path / "d.csv")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Places"], [], ["Y", "X"], [300, 1200.5]):
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    assert read_receptors(tmp_path / "r.xlsx", GRID, 2.0, []).xyz.tolist() == [[1200.5, 300, 2]]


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
        read_receptors(tmp_path / "r.csv", GRID, 2.0, [])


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
        assert np.isfinite(read_receptors(tmp_path / "r.csv", GRID, 2.0, []).xyz).all()


@settings(
    max_examples=300,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(st.sampled_from([*"0159,,;.\n\n -E/", "999", "calm", "NNW", " kt", "1e999"])).map("".join))
def test_any_rows_give_a_weather_record_or_a_clean_error(tmp_path, rows):
    (tmp_path / "w.csv").write_text("speed,direction,stability\n" + rows)
    with contextlib.suppress(InputError):
        record = read_record(tmp_path / "w.csv", 0.1)
        assert not (record.speed < 0).any() and not (record.direction > 360).any()
