import pytest

from trials.dictionary.fields import FieldSpec
from trials.dictionary.values import BadValue, as_typed, by_value, clean_value


def field(validation="", **more):
    return FieldSpec("x", "form", validation=validation, **more)


CHOICE = field(type="radio", choices_or_formula="0, No | 01, Yes, really | b, Maybe | B, Maybe |")


@pytest.mark.parametrize(
    ("spec", "typed", "stored"),
    [
        (field(), "  two\r\nlines ", "two\nlines"),
        (field("integer"), "-7", "-7"),
        (field("integer"), "7.0", "7"),
        (field("number", minimum="0", maximum="1"), ".34", ".34"),
        (field("number_1dp_comma_decimal"), "1,5", "1.5"),
        (field("date_dmy"), "3/4/2026", "2026-04-03"),
        (field("date_mdy"), "3/4/2026", "2026-03-04"),
        (field("date_dmy"), "2026-04-03", "2026-04-03"),
        (field("date_ymd"), "2026-04-03 00:00:00", "2026-04-03"),
        (field("datetime_dmy"), "03.04.2026 9:05", "2026-04-03 09:05"),
        (field("datetime_seconds_ymd"), "2026-04-03T09:05", "2026-04-03 09:05:00"),
        (CHOICE, "0", "0"),
        (CHOICE, "1", "01"),
        (CHOICE, "yes, really", "01"),
        (CHOICE, "B", "B"),
        (field(type="yesno"), "No", "0"),
    ],
)
def test_what_is_stored(spec, typed, stored):
    assert clean_value(spec, typed) == stored
    assert clean_value(spec, as_typed(spec, stored)) == stored


@pytest.mark.parametrize(
    ("spec", "typed", "named"),
    [
        (field(), "a\x00b", "not text"),
        (field(), "x" * 30_001, "at most 30,000"),
        *((field("integer"), bad, "whole number") for bad in ("1.5", "1.000", "1_000", "\N{ARABIC-INDIC DIGIT ONE}")),
        *((field("number"), bad, "must be a number") for bad in ("nan", "inf", "1,5", "1e9999")),
        (field("integer", minimum="18", maximum="110"), "17", "from 18 to 110"),
        (field("date_dmy", minimum="2020-01-31"), "30-01-2020", "31-01-2020 or later"),
        *((field("date_ymd"), bad, "YYYY-MM-DD") for bad in ("03/04/2026", "2026-02-30", "26-1-1", "2026-01-01 10:00")),
        (field("datetime_ymd"), "2026-01-01", "HH:MM"),
        (CHOICE, "Maybe", "one of the codes"),
    ],
)
def test_what_is_refused(spec, typed, named):
    with pytest.raises(BadValue, match=named):
        clean_value(spec, typed)


def test_a_decimal_comma_is_read_only_where_it_cannot_be_a_thousands_separator():
    assert clean_value(field("number"), "1,5", decimal_comma=True) == "1.5"
    with pytest.raises(BadValue, match="thousands"):
        clean_value(field("number"), "1,234", decimal_comma=True)


def test_each_number_has_one_spelling():
    assert {by_value(text) for text in ("10", "010", "10.0", "+10", "1e1", "10.")} == {"10"}
    assert {by_value(text) for text in ("0", "-0", "0.00", ".0")} == {"0"}
    assert by_value("1" + "0" * 40 + "1") != by_value("1" + "0" * 41)
