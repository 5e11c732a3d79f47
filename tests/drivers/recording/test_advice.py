"""Each flag that a refusal names makes the file readable."""

import re

import pytest

from drivers.recording import RecordingError

COUNTING = "".join(f"{i},{i % 7}.5\n" for i in range(600))
LABVIEW = "LabVIEW Measurement\t\n{}\nX_Value\ta\tb\n\t1\t2\n\t3\t4\n"
# The file, and the values for flags whose advice cannot know them.
REFUSED = {
    "no time": ("Lauf,x\n0,5\n2,4\n4,3\n", {}),
    "no time, nor anything like it": ("a,x\n3,5\n2,4\n4,3\n", {}),
    "one time": ("time_s,x\n" + "5,1\n" * 9, {}),
    "an unknown stamp": (
        "Time,n,x\n1h2m,0,5\n1h3m,1,4\n",
        {"time_format": "%Hh%Mm", "time": "n"},
    ),
    "day or month": ("Date,x\n01/03/2024,1\n02/03/2024,2\n", {}),
    "decimal or thousands": ("time_s;x\n0;1.002\n1;998\n", {}),
    "a step back": ("time_s,x\n" + COUNTING + COUNTING[COUNTING.index("\n40,") + 1 :], {}),
    "too few names": ("time_s,x\n0,1,2\n1,1,2\n", {}),
    "another format": ("time_s,x\n" + COUNTING + COUNTING.replace(",", ";"), {}),
    "another table": ("time_s,x,y\n0,1,2\n1,1,2\ntime_s,y,x\n2,2,1\n3,2,1\n", {}),
    "an odd separator": ("time_s~x\n0~1\n1~2\n", {"separator": "~"}),
    "a long preamble": ("words\n" * 600 + "time_s,x\n0,1\n1,2\n", {"skip_lines": 600}),
    "LabVIEW, no time": (LABVIEW.format("X_Dimension\tFrequency"), {}),
    "LabVIEW, two rates": (LABVIEW.format("Delta_X\t1\t2"), {}),
    "LabVIEW, no rate": (LABVIEW.format("Delta_X"), {}),
    "LabVIEW, other channels": (LABVIEW.format("Delta_X\t1\t1") + "X_Value\tc\td\n\t5\t6\n", {}),
}
ADVICE = {
    r"--rate": lambda _: ("rate_hz", 1.0),
    r"--time with one of: (\w+)": lambda name: ("time", name),
    r"--(dates|decimal) (\w+)": lambda pair: pair,
    r"--backward.*?(join).*": lambda rule: ("backward", rule),
    r", (?:or )?(sort|skip) if": lambda rule: ("backward", rule),
    r"--(last-line|skip-lines|header-line) (\d+)": lambda x: (x[0].replace("-", "_"), int(x[1])),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_advice_works(read, name):
    text, chosen = REFUSED[name]
    with pytest.raises(RecordingError) as refusal:
        read(text)
    message = str(refusal.value)
    assert all(f"--{flag.replace('_', '-')}" in message for flag in chosen)
    advice = [to(found) for words, to in ADVICE.items() for found in re.findall(words, message)]
    assert advice or chosen
    for flag, value in [*advice, *chosen.items()]:
        got = read(text, **{flag: value})
        assert len(got.times) >= 2
        assert None not in got.values
