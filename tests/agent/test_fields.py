"""The table of fields agrees with all that it describes."""

from msgspec import structs

from agent.fields import FIELD, FIELDS, REASONS, TABLES, Use
from agent.loop.step import COLUMNS
from agent.registers import layout
from agent.values import Quality, Reason
from tests.agent.test_status import scale


def test_each_field_is_named_once_and_is_where_its_row_says():
    assert len(FIELD) == len(FIELDS)
    for field in FIELDS:
        assert Use.STORED not in field.use or field.name in COLUMNS[TABLES[field.role]]
        if register := field.register:
            block = [each[:3] for each in layout.BLOCKS[register.block]]
            assert (register.offset, "float32", field.name) in block


def test_a_value_counts_only_while_its_own_quality_is_usable():
    lost = scale(quality=Quality.INVALID, feed_factor=0.18, feed_factor_quality=Quality.HELD)
    names = ("flow_kg_h", "total_kg", "feed_factor")
    assert [FIELD[name].value(lost) for name in names] == [None, 1.0, 0.18]
    flows = {q: FIELD["flow_kg_h"].value(structs.replace(lost, quality=q)) for q in Quality}
    assert {quality for quality, flow in flows.items() if flow} == {"good", "held"}


def test_a_unit_is_text_and_each_reason_has_words():
    units = [FIELD[name].unit_for("{Pa}", "rpm") for name in ("sd", "load", "feed_factor")]
    assert units == ["{Pa}", "rpm", "kg/h per rpm"]
    assert [reason for reason in Reason if not REASONS[reason]] == [Reason.NONE]
