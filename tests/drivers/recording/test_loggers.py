"""LabVIEW, Campbell and historians."""

from datetime import datetime

import numpy as np
import pytest

from drivers.recording import Column


def labview(names, rows, decimal="."):
    segment = (
        "\t\nChannels\t2\t\t\nDate\t2024/03/04\t2024/03/04\t\nTime\t10:00:00.5\t10:00:00.5\t\n"
        f"Y_Unit_Label\tkg\t{chr(9) * (names.count('X_Value') - 1)}Pa\t\n"
        f"Delta_X\t0.250000\t0.250000\t\n***End_of_Header***\t\n{names}\tComment\n"
    )
    text = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n"
    return (text + "".join(segment + part for part in rows)).replace(".", decimal)


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize(
    "rows",
    [
        ["0.00\t1.500\t7\tstart\n0.25\t2.500\t8\n", "0.50\t3.500\t9\n"],
        ["\t1.500\t7\tstart\n\t2.500\t8\n", "\t3.500\t9\n"],
    ],
    ids=["times", "no times"],
)
def test_labview_in_segments(read, rows, decimal):
    got = read(labview("X_Value\tMass\tdp", rows, decimal), "mass")
    assert got[:2] == ([0, 0.25, 0.5], [1.5, 2.5, 3.5])
    assert got.recording.columns[:2] == [Column("Mass", "kg", True), Column("dp", "Pa", True)]
    assert got.recording.start == datetime(2024, 3, 4, 10, 0, 0, 500000)


def test_channels_with_times_of_their_own(read):
    text = labview("X_Value\tMass\tX_Value\tdp", ["0\t1\t0\t7\n1\t2\t0.5\t8\n\t\t1\t9\n"])
    assert read(text, "mass")[:2] == ([0, 1], [1, 2])
    got = read(text, "dp")
    assert got[:2] == ([0, 0.5, 1], [7, 8, 9])
    assert got.recording.rate_of(got.recording.find("dp")) == 2


def test_campbell(read):
    got = read(
        '"TOA5","Rig","CR300","1","OS1","CPU:a.cr3","5","Fast"\n"TIMESTAMP","RECORD","Mass"\n'
        '"TS","RN","kg"\n"","","Smp"\n"2024-03-04 23:59:59.5",0,12.5\n'
        '"2024-03-04 24:00:00",1,"NAN"\n"2024-03-05 00:00:00.5",2,-7999\n'
        '"2024-03-05 00:00:01",3,12\n'
    )
    assert got[:2] == ([0, 0.5, 1, 1.5], [12.5, None, None, 12])
    assert got.recording.find("mass").unit == "kg"


POINTS = [(tag, t, k * 1000 + t) for t in range(300) for k, tag in enumerate(["WT-1", "PT-2"])]


def historian(points, header="Tag,Timestamp,Value\n"):
    return header + "".join(
        f"{tag},2024-03-04 10:{t // 60:02}:{t % 60:02},{value}\n" for tag, t, value in points
    )


@pytest.mark.parametrize("header", ["Tag,Timestamp,Value\n", ""])
@pytest.mark.parametrize("points", [POINTS, sorted(POINTS, key=lambda point: point[0])])
def test_long_form_reads_like_a_wide_table(opened, small_blocks, points, header):
    recording = opened(historian(points, header))
    columns = [recording.find("wt 1"), recording.find("PT-2")]
    for chunks in (list(recording.chunks(columns)), [recording.table(columns)]):
        assert np.concatenate([chunk.times_s for chunk in chunks]).tolist() == list(range(300))
        values = np.vstack([chunk.values for chunk in chunks])
        assert values.tolist() == [[t, 1000 + t] for t in range(300)]
    assert (recording.rate_hz, recording.start) == (1, datetime(2024, 3, 4, 10))


def test_tags_at_their_own_times_are_held_in_a_table_but_not_in_a_stream(opened):
    recording = opened(historian([("a", 0, 1), ("b", 1, 5), ("a", 2, 2), ("b", 3, 6)]))
    streamed = np.vstack([chunk.values for chunk in recording.chunks(recording.columns)])
    np.testing.assert_equal(streamed, [[1, np.nan], [np.nan, 5], [2, np.nan], [np.nan, 6]])
    table = recording.table(recording.columns)
    np.testing.assert_equal(table.values, [[1, np.nan], [1, 5], [2, 5], [2, 6]])


def test_units_and_quality_of_tags(read):
    text = "time_s;Name;Value;Unit;Quality\n0;m;1,5;kg;Good\n1;m;0;kg;Bad\n2;m;2,5;kg;Good\n"
    got = read(text, "m")
    assert (got.values, got.recording.columns) == ([1.5, None, 2.5], [Column("m", "kg", True)])
    assert read(text + "3;m;2400;g;Good\n", "m").values[-1] == pytest.approx(2.4)


def test_a_column_of_states_is_not_one_of_tags_unless_told(read):
    text = "time_s,phase,mass\n0,fill,1\n1,fill,2\n2,run,3\n3,run,4\n"
    assert read(text, "mass").values == [1, 2, 3, 4]
    assert read(text, "run", long="phase,mass").values == [3, 4]


def test_a_lone_tag_also_goes_by_the_name_above_its_values(read):
    assert read("time_s,sensor,value\n0,a,1\n1,a,2\n", "value").values == [1, 2]
