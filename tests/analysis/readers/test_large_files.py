"""A large file takes a faster way, which must give what the ordinary one does."""

import gzip

import pandas as pd
import pytest

from analysis.readers import read
from analysis.readers.formats.delimited import read_large_text_table
from analysis.readers.tables.options import parse_options
from drivers.errors import InputError

HEAD = "Cell 7\nTime [s],Voltage [V],Current [A],T [\u00b0C]\n"
ROWS = [
    f"{row}.000000,{3.7 - 0.1 * (row // 50 % 2):.9f},{-2 * (row // 50 % 2):.9f},25.000000000\n"
    for row in range(100_000)
]


def with_row(row):
    return "".join([HEAD, *ROWS[:70_000], row, *ROWS[70_001:]])


@pytest.mark.parametrize(
    ("row", "encoding", "line_end", "is_fast"),
    [
        (ROWS[70_000], "utf-8-sig", "\r\n", True),
        (ROWS[70_000], "cp1252", "\n", True),
        ("paused\n", "utf-8", "\n", True),
        ('"paused\n', "utf-8", "\n", False),
        ('"70000","3.6","-2","25"\n', "utf-8", "\n", True),
        ('"paused\nand resumed"\n', "utf-8", "\n", False),
        ("70000,3.6,\u22122,25\n", "utf-8", "\n", False),
        (ROWS[70_000], "utf-8", "\r\r\n", False),
    ],
)
def test_it_reads_as_when_packed(tmp_path, row, encoding, line_end, is_fast):
    content = with_row(row).replace("\n", line_end).encode(encoding)
    path, packed = tmp_path / "large.csv", tmp_path / "large.csv.gz"
    path.write_bytes(content)
    packed.write_bytes(gzip.compress(content, 1))
    assert (read_large_text_table(path, parse_options(None, None, None)) is not None) == is_fast
    ours, ordinary = read(path), read(packed)
    pd.testing.assert_frame_equal(ours.data, ordinary.data)
    assert (ours.read_as, ours.notices) == (ordinary.read_as, ordinary.notices)


@pytest.mark.parametrize(
    ("row", "cut", "cause"),
    [
        ("70000,3.7\0\0,0,25\n", None, "line 70003"),
        ("70000,3,7,0,25\n", None, "line 70003"),
        ("70000,oops,0,25\n", None, "line 70003"),
        (ROWS[70_000], -20, "truncated"),
    ],
)
def test_damage_far_down_is_refused(tmp_path, row, cut, cause):
    path = tmp_path / "large.csv"
    path.write_bytes(with_row(row).encode()[:cut])
    with pytest.raises(InputError, match=cause):
        read(path)


def test_stray_quotes_swallow_no_row_of_a_file_without_a_last_line_end(tmp_path):
    path = tmp_path / "remarks.csv"
    rows = ["time_s,current_A,voltage_V,remark", '0,-1,3.7,"a', '1,-1,3.6,b"', "2,-1,3.5,c"]
    path.write_text("\n".join(rows), encoding="utf-8")
    assert read(path).column("time_s").tolist() == [0, 1, 2]
