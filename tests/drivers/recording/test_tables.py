"""Separators, headers, names, and lines that are not rows."""

import pytest

from drivers.recording import Column, RecordingError

ROWS = "0,12.5\n1,11.5\n2,10.25\n3,9\n"
PLAIN = "time_s,mass\n" + ROWS
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
LAYOUTS = {
    "semicolons": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "spaced names": "Time (s)  Mass (kg)\n" + ROWS.replace(",", " "),
    "quoted decimal commas": 'time_s,mass\n0,"12,5"\n1,"11,5"\n2,"10,25"\n3,9\n',
    "space after comma": PLAIN.replace(",", ", "),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Run 7, hopper 2\n\n" + PLAIN,
    "title in semicolons": "Run 7; wood, wet; 2024\n" + EUROPEAN,
    "settings": "".join(f"Gain {k},{k}.5\n" for k in range(12)) + PLAIN,
    "numbers above": "2024-03-01,4\n" + PLAIN,
    "comments": "# by logger 1.2\n# time_s,mass\n" + ROWS,
    "units row": "time,mass\n[s],[kg]\n" + ROWS,
    "bare units row": "time,mass\ns,kg\n" + ROWS,
    "group row": "Clock,Scale\n" + PLAIN,
    "remark under header": "time_s,mass\nfirst try\n" + ROWS,
    "name on two lines": 'time_s,"mass\n(kg)"\n' + ROWS,
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "trailing separators in rows": "time_s,mass\n" + ROWS.replace("\n", ",\n"),
    "blank rows": PLAIN.replace("\n1,", "\n\n,\n  \n1,") + ",\n,\n",
    "footer": PLAIN + "\nMean,10.8\nEnd of log\n4 rows exported\n",
    "repeated header": PLAIN.replace("\n2,", "\ntime_s,mass\n2,"),
    "no last line end": PLAIN.rstrip(),
    "last line without its cells": PLAIN + "4",
    "time last": "mass,time_s\n12.5,0\n11.5,1\n10.25,2\n9,3\n",
    "notes": 'time_s,mass,note\n0,12.5,"a, b"\n1,11.5\n2,10.25,"c\nd; 5"\n3,9,5" pipe\n',
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("table", [False, True])
def test_a_table_as_saved_reads_like_a_clean_one(read, name, table):
    assert read(LAYOUTS[name], "Mass", table)[:2] == ([0, 1, 2, 3], [12.5, 11.5, 10.25, 9])


@pytest.mark.parametrize("above", ["", "Run 7\n", "Operator:,Ann\n"])
def test_columns_without_a_header_go_by_number(read, above):
    assert read(above + ROWS, "2")[:2] == ([0, 1, 2, 3], [12.5, 11.5, 10.25, 9])


def test_one_column_with_decimal_commas(read):
    assert read("Gewicht\n12,5\n12,4\n11,9\n", rate_hz=2)[:2] == ([0, 0.5, 1], [12.5, 12.4, 11.9])


def test_unquoted_decimal_commas_between_commas_are_refused(opened):
    with pytest.raises(RecordingError, match="names 2 columns but the rows have 3"):
        opened("time_s,mass\n0,12,5\n1,11,5\n2,10,5\n")


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        *[(f"Net mass{tail}", "kg") for tail in (" (kg)", "[KG]", "/kg", "_kg", " in kg", " Kg")],
        ("net_mass_t", "t"),
        ("NetMass (lbs)", "lb"),
        ("Net mass (oz)", "oz"),
        ("net_mass_kg_h", "kg/h"),
        ("Net mass (raw)", ""),
    ],
)
def test_a_unit_in_the_header(opened, label, unit):
    recording = opened(f"time_s,other,{label}\n0,1,2\n1,1,2\n")
    for name in ("net mass", " NET_MASS ", label, "3"):
        assert recording.find(name) == recording.columns[1]
    assert recording.columns[1].unit == unit


def test_columns_tell_numbers_from_text(opened):
    assert opened("t,bed_t,state,T (K)\n0,800,on,5\n1,801,off,6\n").columns == [
        Column("bed_t", "", True),
        Column("state", "", False),
        Column("T", "K", True),
    ]


def test_an_unknown_column_lists_the_ones_there_are(opened):
    with pytest.raises(RecordingError, match=r"no column 'wieght'.*are: weight \(kg\), dp$"):
        opened("time_s,weight (kg),dp\n0,1,2\n").find("wieght")


def test_a_name_that_fits_two_columns_is_refused(opened):
    recording = opened("time_s,mass (kg),mass (g),x,x\n0,1,1000,5,6\n")
    assert recording.find("mass g").unit == "g"
    for name in ("mass", "x"):
        with pytest.raises(RecordingError, match="fits"):
            recording.find(name)
    assert recording.table([recording.find("5"), recording.find("2")]).values.tolist() == [[6, 1]]


def test_repeated_names_take_their_group(read):
    assert read(",Line 1,Line 2\ntime_s,mass,mass\n0,1,2\n1,3,4\n", "line 1 mass").values == [1, 3]


@pytest.mark.parametrize("last", ["12,8", "12,85.", "12,85.1", "12,", "1"])
def test_a_cut_last_line_is_skipped(read, last):
    got = read("time_s,x\n" + "".join(f"{i},85.{i + 10}\n" for i in range(12)) + last)
    assert got.values[-1] == 85.21
    assert "cut last line" in got.notes


def test_rows_whose_cells_may_have_slipped_are_left_empty(read):
    rows = [f"{i},1,2" for i in range(30)]
    rows[5], rows[9] = "5,2", "9,1,5,2"
    got = read("\n".join(["time_s,a,b", *rows, ""]), "a")
    assert got.values == [None if i in (5, 9) else 1 for i in range(30)]
    assert "too few or many cells, left empty: 2" in got.notes


@pytest.mark.parametrize("header", ["time_s,b,a\ns,kg,kg", "time_s,a,b\ns,g,g"])
def test_a_later_header_that_differs_is_refused(read, header):
    text = f"time_s,a,b\ns,kg,kg\n0,1,2\n1,1,2\n2,1,2\n{header}\n3,2,1\n4,2,1\n"
    with pytest.raises(RecordingError, match="--skip-lines 5 for"):
        read(text, "a")
    assert read(text, "a", skip_lines=5).times == [0, 1]


@pytest.mark.parametrize("later", ["{};1,5\n", "10:{}:00,1.5\n", "{},1.5 furlongs\n"])
def test_a_change_of_format_past_the_head_is_refused(read, later):
    text = "time_s,x\n" + "".join(f"{i},1.5\n" for i in range(600))
    with pytest.raises(RecordingError, match="format changes at line 602"):
        read(text + "".join(map(later.format, range(600, 800))))


def test_without_times_a_stream_needs_a_rate_and_a_table_is_numbered(read):
    text = "total,mass\n1,5\n2,nan\n3,7\nMean,6\n"
    with pytest.raises(RecordingError, match="no time column; give --rate"):
        read(text)
    assert read(text, rate_hz=10)[:2] == ([0, 0.1, 0.2], [5, None, 7])
    got = read(text, table=True)
    assert got.times == [0, 1, 2]
    assert "numbered" in got.notes


def test_the_layout_can_be_dictated(read):
    got = read("1:2\n10:20\n0:5\n1:6\n", "20", separator=":", header_line=2, time="10")
    assert got[:2] == ([0, 1], [5, 6])


def test_a_long_preamble_of_prose_does_not_choose_the_separator(read):
    preamble = "".join(f"Setting {k} = on, mode b\n" for k in range(300))
    assert read(preamble + EUROPEAN, "mass").values == [12.5, 11.5, 10.25, 9]
