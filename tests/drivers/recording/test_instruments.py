"""One hopper, 40 kg and losing 10 g a second, as balances, panels and gateways would log it."""

import io
import json
import re
from datetime import UTC, datetime, time, timedelta

import openpyxl
import pytest

from drivers.recording import RecordingError

ROWS = 40
START = datetime(2025, 3, 14, 9, 12)
LB = 0.45359237


def kg(i):
    return 40 - i / 100


def at(i, pattern="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=i)).strftime(pattern)


def lines(line, header=""):
    return header + "".join(line(i) + "\n" for i in range(ROWS))


def check(got, weight=kg, lost=()):
    assert got.times == pytest.approx(range(ROWS), abs=2e-3)
    assert got.values == [None if i in lost else pytest.approx(weight(i)) for i in range(ROWS)]


def signed(i, plus="+", gap=" "):
    """Falls through zero."""
    return f"{'-' if i > 10 else plus}{gap}{abs(10 - i) * 1.25:8.2f}"


SIGNS = {
    "first": (lambda i: f"{signed(i)} g  ", "2"),
    "first, named by the sign's number": (lambda i: f"{signed(i)} g  ", "1"),
    "no plus": (lambda i: f"{signed(i, ' ')} g  ", "1"),
    "after a code": (lambda i: f"N     {signed(i)} g  ", "3"),
    "after a code, no plus": (lambda i: f"S S   {signed(i, ' ')} g", "3"),
    "after a stamp": (lambda i: f"{at(i)} {signed(i)} g", "4"),
    "after a stamp, no plus": (lambda i: f"{at(i, '%T')} {signed(i, ' ')} g 21.5", "2"),
    "in a cell of its own": (lambda i: f"ST,GS,{signed(i, gap=',')},g", "4"),
    "in a cell of its own, no plus": (lambda i: f"{i};{signed(i, '', ';')};g", "3"),
    "after a stamp without a date": (lambda i: f"{at(i, '%T')} {signed(i)} g", "3"),
    "within a cell": (lambda i: f"ST,GS,{signed(i)} g", "3"),
    "no unit while unstable": (lambda i: f"{signed(i)} {'g' * (i % 3 > 0)}", "2"),
}


@pytest.mark.parametrize("name", SIGNS)
def test_a_sign_apart_from_its_digits(read, name):
    line, column = SIGNS[name]
    got = read(lines(line), column, rate_hz=1)
    check(got, lambda i: (10 - i) * 1.25)
    assert got.recording.find(column).unit == "g"


@pytest.mark.parametrize("header", ["time_s weight\n", "time_s sign weight\n"])
def test_a_sign_apart_below_a_header(read, header):
    check(read(lines(lambda i: f"{i} {signed(i)}", header), "weight"), lambda i: (10 - i) * 1.25)


@pytest.mark.parametrize("name", ["Polarity", "+/-", "VZ"])
@pytest.mark.parametrize("signs", [("POS", "NEG"), ("", "−"), ("plus", "minus")])
def test_a_column_of_signs(read, name, signs):
    text = lines(lambda i: f"{i};{signs[i > 10]};{abs(10 - i)}", f"time_s;{name};weight\n")
    check(read(text, "weight"), lambda i: 10 - i)


def test_a_sign_that_is_always_minus_or_comes_only_past_the_head(read):
    assert read("-   12.5 g\n-   13.5 g\n", "2", rate_hz=1).values == [-12.5, -13.5]
    assert read("    1.5 g\n" * 600 + "-   2.5 g\n", "1", rate_hz=1).values[-1] == -2.5
    assert read("10:00:00 -   1.5 g\n10:00:01 -   2.5 g\n", "3").values == [-1.5, -2.5]
    assert read("time_s,w,sign\n0,1.5,-\n1,2.5,+\n", "w").values == [-1.5, 2.5]
    assert read("-   1.5 g\n" * 600 + "+   2.5 g\n", "2", rate_hz=1).values[-1] == 2.5


def test_a_dash_is_not_always_a_sign(read):
    check(read(lines(lambda i: f"{i} - {kg(i)}", "time_s spare weight\n"), "weight"))
    check(read(lines(lambda i: f"{at(i)} - {kg(i)} kg"), "4"))


def in_pounds_later(i, separator):
    return f"{kg(i):.2f}{separator}kg" if i < 15 else f"{kg(i) / LB:.6f}{separator}lb"


UNITS = {
    "named": ("time_s,weight,unit\n", lambda i: f"{i},{in_pounds_later(i, ',')}", "weight"),
    "nameless": ("", lambda i: f"{at(i)},ST,{in_pounds_later(i, ',')}", "3"),
    "by another name": ("time_s,w,Dim\n", lambda i: f"{i},{in_pounds_later(i, ',')}", "w"),
    "between spaces": ("", lambda i: f"{i}  {in_pounds_later(i, '  ')}", "2"),
    "in the cell": ("time_s;weight\n", lambda i: f"{i};{in_pounds_later(i, ' ')}", "weight"),
    "one each": (
        "time_s;Temp;Unit;Weight;Unit\n",
        lambda i: f"{i};21;°C;{in_pounds_later(i, ';')}",
        "weight",
    ),
    "by name": (
        "weight_unit,time_s,weight,temp\n",
        lambda i: f"{'kg' if i < 9 else 'g'},{i},{kg(i) * (1 if i < 9 else 1000):.2f},21",
        "weight",
    ),
    "of a tag": (
        "time_s,tag,value,unit\n",
        lambda i: f"{i},w,{in_pounds_later(i, ',')}\n{i},p,7,kPa",
        "w",
    ),
}


@pytest.mark.parametrize("name", UNITS)
def test_a_unit_that_changes_is_converted_to_the_first(read, name):
    header, line, column = UNITS[name]
    got = read(lines(line, header), column)
    check(got)
    assert got.recording.find(column).unit == "kg"


def test_a_unit_of_the_plant_is_no_unit_of_weight(read):
    check(read(lines(lambda i: f"{i},Boiler {i // 30},{kg(i)}", "time_s,unit,weight\n"), "weight"))


def test_gross_tare_and_net_in_turn_are_not_mixed(read):
    text = lines(lambda i: f"G  +  {kg(i) + 5:.2f} kg\nT  +  5.00 kg\nN  +  {kg(i):.2f} kg")
    check(read(text, "N", rate_hz=1))
    with pytest.raises(RecordingError, match="several tags"):
        read(text, "3", rate_hz=1)


def test_a_weight_shown_in_pieces_is_missing(read):
    text = lines(lambda i: f"{i},{kg(i)},kg" if i != 7 else "7,12,pcs", "time_s,weight,unit\n")
    check(read(text, "weight"), lost=[7])


OVER = range(10, 35)
OVERLOADS = {
    "a flag": ("", "ST,GS,+{:08.3f},kg", "OL,GS,+0060.090,kg", "3"),
    "a flag and nines": ("", "ST,+{:08.3f} kg", "OL,+9999999E+19", "2"),
    "a flag and dashes": ("", "ST,GS,+{:08.3f},kg", "OL,GS,--------,kg", "3"),
    "nines alone": ("", "+{:08.3f} kg", "+9999.999 kg", "1"),
    "a word": ("", "{:8.3f} kg", "OVERLOAD", "1"),
    "a word between dashes": ("", "+ {:8.3f} kg", "-- OL --", "2"),
    "a letter": ("", "+ {:8.3f} kg", "     H    ", "2"),
    "a short reply": ("", "S S {:10.3f} kg", "S +", "3"),
    "a status": ("weight,temp,status\n", "{:.3f},21,OK", "60.0,21,Overload", "weight"),
    "a status by name": ("weight_status,weight\n", "ok,{:.3f}", "ERROR,0", "weight"),
    "a quality code": ("weight,quality\n", "{:.3f},192", "0,24", "weight"),
    "an OPC UA code": ("weight,StatusCode\n", "{:.3f},0x00000000", "0,0x808C0000", "weight"),
    "a remark": ("weight,info\n", "{:.3f},stable", "60.0,over range", "weight"),
    "a validity": ("weight,valid\n", "{:.3f},true", "0,false", "weight"),
    "a bit": ("weight,overload\n", "{:.3f},0", "60.0,1", "weight"),
}


@pytest.mark.parametrize("name", OVERLOADS)
def test_an_overload_takes_its_time_but_is_no_weight(read, name):
    header, good, over, column = OVERLOADS[name]
    text = lines(lambda i: over if i in OVER else good.format(kg(i)), header)
    check(read(text, column, rate_hz=1), lost=OVER)


def test_a_status_spares_other_columns_and_can_be_switched_off(read):
    text = lines(lambda i: f"{i},{kg(i)},5,bad,error", "time_s,weight,dp,dp_status,state\n")
    check(read(text, "weight"))
    assert set(read(text, "dp").values) == {None}
    assert set(read(text, "dp", missing="none").values) == {5}


def siemens(i, tag="Hopper", value=None, validity=1):
    days = (START + timedelta(seconds=i) - datetime(1899, 12, 30)) / timedelta(days=1)
    numbers = f"{kg(i) if value is None else value:.3f};{validity};{days * 1e6:.4f}"
    return f'"{tag}";"{at(i, "%d.%m.%Y %H:%M:%S")}";{numbers.replace(".", ",")}'


SIEMENS = '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
SIEMENS_END = siemens(ROWS, "$RT_OFF$", 0, 2) + '\n"$RT_COUNT$";41;;;;\n'


@pytest.mark.parametrize("options", [{}, {"time": "Time_ms"}, {"time": "TimeString"}])
@pytest.mark.parametrize("column", ["VarValue", "Hopper", "3"])
def test_a_siemens_log(read, column, options):
    text = lines(lambda i: siemens(i, "Hopper", 0, 0) if i == 7 else siemens(i), SIEMENS)
    got = read(text + SIEMENS_END, column, **options)
    check(got, lost=[7])
    assert got.recording.start == START


def test_a_siemens_log_of_several_tags(read):
    text = lines(lambda i: f"{siemens(i, 'Air', 7, i % 2)}\n{siemens(i)}", SIEMENS) + SIEMENS_END
    check(read(text, "hopper"))
    check(read(text, "air"), lambda i: 7, lost=range(0, ROWS, 2))
    with pytest.raises(RecordingError, match=r"several tags.*: Air, Hopper$"):
        read(text, "VarValue")


def test_stamps_win_over_a_number_whose_unit_they_belie(read):
    check(read(lines(lambda i: f"{i * 100},{at(i)},{kg(i)}", "elapsed_ms,stamp,w\n"), "w"))


def test_labview_counts_seconds_from_1904(read):
    first_s = (START - datetime(1904, 1, 1)).total_seconds()
    got = read(lines(lambda i: f"{first_s + i:.3f}\t{kg(i)}", "Time\tWeight\n"))
    check(got)
    assert got.recording.start == START.replace(tzinfo=UTC)


@pytest.mark.parametrize("year", [1, 1601])
def test_windows_and_dot_net_count_in_100_ns(read, year):
    first = (START - datetime(year, 1, 1)) // timedelta(seconds=1)
    got = read(lines(lambda i: f"{(first + i) * 10**7},{kg(i)}", "Timestamp,Weight\n"))
    check(got)
    assert abs(got.recording.start - START.replace(tzinfo=UTC)) < timedelta(milliseconds=1)


def test_a_time_of_day_without_colons(read):
    text = lines(lambda i: f"{at(i + 45, '%H%M%S')},{kg(i)}", "Time,Weight\n")
    check(got := read(text))
    assert "--time-unit" in got.notes
    assert read(text, time_unit="s").times[-1] == 79
    check(read(lines(lambda i: f"{101245 + i},{kg(i)}", "Time,Weight\n")))


OTHERS = {
    "a flag that changes": ("", lambda i: f"{at(i, '%T')},{'US' if i < 9 else 'ST'},{kg(i)}", "3"),
    "a flag that flickers": ("", lambda i: f"{at(i, '%T')} S {'SD'[i % 2]} {kg(i)} kg", "4"),
    "a frame and colours": ("", lambda i: f"\x02{i} \x1b[32m{kg(i)}\x1b[0m\x03", "2"),
    "a program's log": ("", lambda i: f"{at(i)},120 - INFO - weight={kg(i)}", "weight"),
    "a stamp and a tab": ("", lambda i: f"{at(i)}\tST,GS,+{kg(i)}kg", "3"),
    "a sheet's time past 24:00": (
        "Time,w\n",
        lambda i: (f"23:59:{40 + i}" if i < 20 else f"1/1/1900 0:00:{i - 20:02}") + f",{kg(i)}",
        "w",
    ),
    "a phase": ("", lambda i: f"{at(i)},{'filling' if i < 9 else 'feeding'},{kg(i)}", "3"),
    "a terminal's stamp": ("", lambda i: f"[{at(i)}.120] ST,GS,+  {kg(i):.3f} kg", "3"),
    "a wordy stamp": ("", lambda i: f"[{at(i, '%a %b %d %T.000 %Y')}] {kg(i):.3f};21", "1"),
    "a stamp and an arrow": ("", lambda i: f"{at(i, '%T')}.120 -> {kg(i):.3f},21.5", "1"),
    "a stamped header": ("09:11:59.120 -> w,temp\n", lambda i: f"{at(i, '%T')} -> {kg(i)},2", "w"),
    "a stamp and one value": ("", lambda i: f"[{at(i)}] {kg(i):.3f} kg", "3"),
    "labels": ("", lambda i: f"t:{i},W:{kg(i):.3f},T:21.5", "W"),
    "labels in any order": ("", lambda i: f"t={i} w={kg(i)}" if i % 3 else f"w={kg(i)} t={i}", "w"),
    "stamped labels": ("ready\n", lambda i: f"[{at(i)}] Weight: {kg(i)} kg, Temp: 21", "weight"),
    "a label and a number": ("", lambda i: f"{at(i, '%T')} Weight: {kg(i)} kg", "3"),
    "a label a line": ("", lambda i: f"Time: {at(i)}\nGross: 50 kg\nNet: {kg(i)} kg", "net"),
    "JSON": ("", lambda i: json.dumps({"time": at(i), "weight": kg(i), "ok": True}), "weight"),
    "nested JSON": ("", lambda i: json.dumps({"ts": 1.7e12 + i * 1e3, "d": {"w": kg(i)}}), "d.w"),
    "JSON by topic": (
        "",
        lambda i: f'rig/a {{"t": {i}, "value": {kg(i)}}}\nrig/b {{"t": {i}, "value": 1}}',
        "rig/a",
    ),
    "two scales in turn": (
        "time_s,scale,weight,temp\n",
        lambda i: f"{i},1,{kg(i)},21\n{i},2,5.5,22",
        "1 weight",
    ),
    "a time-series database": (
        "#datatype,string,long,dateTime:RFC3339,double,string,string\n"
        ",result,table,_time,_value,_field,_measurement\n",
        lambda i: f",,0,{at(i, '%FT%TZ')},{kg(i)},w,rig\n,,1,{at(i, '%FT%TZ')},3,p,rig",
        "w",
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_ways_to_log_a_weight(read, small_blocks, name):
    header, line, column = OTHERS[name]
    check(read(lines(line, header), column))


@pytest.mark.parametrize("header", ["entity_id,state,last_changed\n", "what,x,when\n", ""])
def test_one_tag_after_another(read, header):
    text = lines(lambda i: f"sensor.a,{kg(i) if i != 7 else 'unavailable'},{at(i)}", header)
    check(read(text + lines(lambda i: f"sensor.b,5,{at(i)}"), "sensor.a"), lost=[7])


def test_a_torn_labelled_line_costs_only_itself(read):
    text = lines(lambda i: json.dumps({"t": i, "w": kg(i)}))
    got = read(text + '{"t": 40, "w": 3', "w")
    check(got)
    assert "line 41" in got.notes


def test_a_json_document_is_refused_by_name(opened):
    for indent in (None, 2):
        with pytest.raises(RecordingError, match="one JSON document"):
            opened(json.dumps([{"t": i, "w": kg(i)} for i in range(9)], indent=indent))


@pytest.mark.parametrize("markers", ["-3\t1\n", "-3\t1\n-1\t0\n"])
def test_marker_rows_at_a_negative_time_are_no_samples(read, markers):
    check(read(lines(lambda i: f"{i / 60:.7f}\t{kg(i)}", "Time (min)\tw\n" + markers)))


def test_rows_before_a_trigger_stay(read):
    check(read(lines(lambda i: f"{i - 5},{kg(i)}", "time_s,w\n")))


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_a_sheet_whose_time_of_day_passes_midnight(read, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["Time", "Weight"])
    for i in range(ROWS):
        book.active.append([time(), kg(i)])
        book.active.cell(i + 2, 1).value = (86380 + i) / 86400
    book.save(saved := io.BytesIO())
    check(read(saved.getvalue()))


def segments(x, x0, clock, size=4):
    """Segments of `size` rows, each ten seconds after the last."""
    text = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n"
    for k in range(3):
        text += f"\t\nChannels\t1\t\nDate\t2025/03/14\t\nTime\t{at(clock * k, '%T')}\t\n"
        text += f"Y_Unit_Label\tkg\t\nX0\t{x0(k)}\t\nDelta_X\t1.0\t\n***End_of_Header***\t\n"
        text += "X_Value\tWeight\tComment\n"
        text += "".join(f"{x0(k) + i if x else ''}\t{k}.{i}\n" for i in range(size))
    return text


@pytest.mark.parametrize("size", [1, 4])
@pytest.mark.parametrize("x", [False, True])
@pytest.mark.parametrize(
    ("x0", "clock"),
    [
        (lambda k: 10 * k, 10),
        (lambda k: 10 * k, 0),
        (lambda k: 0, 10),
        (lambda k: 3.8e9 + 10 * k, 0),
    ],
)
def test_labview_segments_keep_their_own_times(read, small_blocks, x0, clock, x, size):
    got = read(segments(x, x0, clock, size), "weight")
    assert got.times == [10 * k + i for k in range(3) for i in range(size)]
    assert got.values == [k + i / 10 for k in range(3) for i in range(size)]


def table(title, unit, first_s=0, names="Index  t  Value", weight=kg):
    head = f"{title}\n{''.join(f'{name:>12}' for name in names.split())}\n{'[s]':>24}{unit:>12}\n"
    return lines(lambda i: f"{i:12}{first_s + i:12}{weight(i):12.3f}", head) + "\n"


FIRST = table("Curve: Weight", "[kg]")
SECONDS = {
    "another unit": FIRST + table("Curve: Weight", "[g]", 40, weight=lambda i: 3),
    "another title": FIRST + table("Curve: Hopper 2", "[kg]", weight=lambda i: 3),
    "no headers": lines(lambda i: f"{i},{kg(i)}", "Hopper A\n")
    + lines("{},3".format, "Hopper B\n"),
}
OTHER_THINGS = {
    "another unit": FIRST + table("Curve: Weight", "[mW]", 40, weight=lambda i: 3),
    "other names": FIRST + table("", "[kg]", 40, "Index t Tare", lambda i: 3),
    "commas": lines(lambda i: f"{i},{kg(i)}", "t,Value\n") + lines("{},3".format, "t,Heat\n"),
    "wider": lines(lambda i: f"{i},{kg(i)}", "t,Value\n") + lines("{},1,3".format, "t,a,b\n"),
}


@pytest.mark.parametrize("name", OTHER_THINGS)
def test_a_second_table_of_other_things_ends_the_first(read, small_blocks, name):
    check(got := read(OTHER_THINGS[name], "Value"))
    skip = int(re.search(r"not read \(--skip-lines (\d+)", got.notes)[1])
    check(read(OTHER_THINGS[name], skip_lines=skip), lambda i: 3)


@pytest.mark.parametrize("name", SECONDS)
def test_a_second_table_of_weights_is_refused_with_flags_that_read_each(read, small_blocks, name):
    with pytest.raises(RecordingError, match="begins another table") as refusal:
        read(SECONDS[name])
    last, skip = map(int, re.findall(r"--(?:last-line|skip-lines) (\d+)", str(refusal.value)))
    check(read(SECONDS[name], last_line=last))
    check(read(SECONDS[name], skip_lines=skip), lambda i: 3)


def test_a_table_that_goes_on_below_its_header_is_one(read):
    assert len(read(FIRST + table("Page 2", "[kg]", 40), "Value").times) == 80
    part = lines("{},1".format, "Start time,unknown\ntime_s,w\n")
    assert len(read(part + part).times) == 80
    assert len(read(FIRST + FIRST, "Value").times) == 80
    assert len(read(SECONDS["another title"], "Value", backward="join").times) == 80
    assert read(FIRST, "Value").recording.find("Value").unit == "kg"


@pytest.mark.parametrize("blank", ["\n", ",\n"])
def test_a_blank_line_and_other_names_end_a_table_whose_time_goes_on(read, small_blocks, blank):
    text = lines(lambda i: f"{i},{kg(i)}", "time_s,weight\n") + blank
    text += lines(lambda i: f"{100 + i},7", "Sample,Power\n")
    check(got := read(text, "weight"))
    assert "line 43 begins a table of other columns" in got.notes
    assert read(text, "Power", skip_lines=42, rate_hz=1).values == [7] * ROWS
    assert len(read(text, "weight", backward="join").times) == 2 * ROWS


def test_a_remark_ends_nothing_where_every_row_has_a_blank_line_below(read):
    text = lines(lambda i: "lid,opened\n\n" * (i == 20) + f"{i},{kg(i)}\n", "time_s,weight\n")
    check(read(text, "weight"))
