//! `--validate` and `--pretty`, on the standard's decimals, dates and times.

use serde_json::{Value, json};
use spinfeed::internals::sbe::{Options, Schema, encode};

use crate::codec::{line_of, vectors};
use crate::support::repository;
use crate::tool::{as_lines, assert_mentions, decode, fixture, sbe, schema};

const TYPES: &str = r#"
<type name="Percent" primitiveType="int8" minValue="1" maxValue="100"/>
<type name="Digits" primitiveType="uint8" length="2" maxValue="9"/>
<type name="Code" primitiveType="char" length="4"/>
<type name="Name" primitiveType="char" length="4" characterEncoding="UTF-8"/>
<type name="Date" primitiveType="uint32" semanticType="LocalMktDate"/>
<type name="Nanos" primitiveType="uint64" semanticType="UTCTimestamp"/>
<type name="Millis" primitiveType="int64" semanticType="UTCTimestamp" timeUnit="millisecond"/>
<type name="utcTimestampUs" primitiveType="int64"/>
<type name="Cents" primitiveType="int64" exponent="-2"/>
<enum name="Side" encodingType="uint8"><validValue name="Buy">1</validValue></enum>
<composite name="Decimal">
  <type name="mantissa" primitiveType="int64" presence="optional"/><type name="exponent" primitiveType="int8"/>
</composite>
<composite name="Maturity" semanticType="MonthYear">
  <type name="year" primitiveType="uint16" presence="optional"/><type name="month" primitiveType="uint8"/>
  <type name="day" primitiveType="uint8"/><type name="week" primitiveType="uint8"/>
</composite>
<composite name="Clock" semanticType="UTCTimeOnly">
  <type name="time" primitiveType="uint64"/><type name="unit" primitiveType="uint8"/>
</composite>
<composite name="Zoned" semanticType="TZTimestamp">
  <type name="time" primitiveType="uint64"/><type name="unit" primitiveType="uint8" presence="constant">0</type>
  <type name="timezoneHour" primitiveType="int8" presence="optional"/><type name="timezoneMinute" primitiveType="uint8"/>
</composite>"#;

/// Sends `value` as a field of the type, and decodes it.
fn through(type_name: &str, value: &Value, options: Options) -> Result<Value, String> {
    let schema: Schema = schema(
        TYPES,
        &format!(r#"<message name="M" id="1"><field name="f" id="1" type="{type_name}"/></message>"#),
    );
    let bytes = encode(&schema, &json!({"message": "M", "fields": {"f": value}})).unwrap();
    decode(&schema, options, &bytes).map(|line| line["fields"]["f"].clone())
}

fn maturity(year: Value, month: u8, day: u8, week: u8) -> Value {
    json!({"year": year, "month": month, "day": day, "week": week})
}

fn zoned(hours: Value, minutes: u8) -> Value {
    json!({"time": 1_379_406_600, "timezoneHour": hours, "timezoneMinute": minutes})
}

#[test]
fn each_check_of_the_standard_refuses_one_value_and_passes_its_neighbour() {
    let options = Options { validate: true, ..Options::default() };
    let clock = |time: u64| json!({"time": time, "unit": 3});
    for (type_name, good, bad, expected) in [
        ("Percent", json!(1), json!(0), "M.f: the value 0 is less than minValue 1"),
        ("Percent", json!(100), json!(101), "greater than maxValue 100"),
        ("Digits", json!([0, 9]), json!([0, 10]), "M.f[1]: the value 10"),
        ("uint8", json!(254), json!(255), "required, but holds the null value"),
        ("double", json!(0.5), json!("NaN"), "null value"),
        ("char", json!("~"), json!(""), "null value"),
        ("Side", json!("Buy"), json!(null), "null value"),
        ("Side", json!(1), json!(2), "2 is not a valid value of the enum `Side`"),
        ("Code", json!("A B"), json!("A\tB"), "0x09 is invalid"),
        ("Name", json!("é"), json!({"hex": "c3"}), "invalid in UTF-8"),
        ("Decimal", json!(null), json!({"mantissa": 1, "exponent": -128}), "M.f.exponent: it is required"),
        (
            "Maturity",
            maturity(json!(2027), 12, 255, 255),
            maturity(json!(2027), 13, 255, 255),
            "from 1 to 12",
        ),
        ("Maturity", maturity(json!(null), 255, 255, 255), maturity(json!(2027), 255, 1, 1), "needs a year"),
        ("Clock", clock(86_400_000), clock(86_400_001), "outside a day"),
        ("Zoned", zoned(json!(5), 45), zoned(json!(5), 17), "+05:17 is not a time zone"),
        ("Zoned", zoned(json!(14), 0), zoned(json!(15), 0), "not a time zone"),
        ("Zoned", zoned(json!(-12), 0), zoned(json!(null), 0), "time zone is missing"),
    ] {
        assert_eq!(through(type_name, &good, options).err(), None);
        assert_mentions(&through(type_name, &bad, options).unwrap_err(), expected);
        assert_eq!(through(type_name, &bad, Options::default()).err(), None);
    }
}

#[test]
fn pretty_values_are_exact_and_nonsense_is_left_as_sent() {
    let decimal = |mantissa: i64, exponent: i8| json!({"mantissa": mantissa, "exponent": exponent});
    for (type_name, value, shown) in [
        ("Decimal", decimal(-5, -3), json!("-0.005")),
        ("Decimal", decimal(i64::MAX, -9), json!("9223372036.854775807")),
        ("Decimal", decimal(1200, -2), json!("12.00")),
        ("Decimal", decimal(5, 2), json!("500")),
        ("Decimal", decimal(0, 2), json!("0")),
        ("Decimal", json!(null), json!(null)),
        ("Cents", json!(199), json!("1.99")),
        ("Cents", json!(i64::MIN), json!(i64::MIN)),
        ("Nanos", json!(1_728_051_442_000_000_007_u64), json!("2024-10-04T14:17:22.000000007Z")),
        ("Millis", json!(-1), json!("1969-12-31T23:59:59.999Z")),
        ("Millis", json!(i64::MAX), json!(i64::MAX)),
        ("utcTimestampUs", json!(1), json!("1970-01-01T00:00:00.000001Z")),
        ("Date", json!(20_000), json!("2024-10-04")),
        ("Date", json!(20_241_004), json!(20_241_004)),
        ("Clock", json!({"time": 37_479_123, "unit": 3}), json!("10:24:39.123Z")),
        ("Clock", json!({"time": 1, "unit": 200}), json!({"time": 1, "unit": 200})),
        ("Zoned", zoned(json!(-6), 0), json!("2013-09-17T08:30:00-06:00")),
        ("Maturity", maturity(json!(2014), 6, 255, 255), json!("2014-06")),
        ("Maturity", maturity(json!(2014), 6, 20, 255), json!("2014-06-20")),
        ("Maturity", maturity(json!(2014), 6, 255, 3), json!("2014-06-w3")),
    ] {
        assert_eq!(through(type_name, &value, Options { pretty: true, ..Options::default() }), Ok(shown));
    }
}

#[test]
fn a_mantissa_takes_its_exponent_from_an_enclosing_block() {
    let schema = repository("config/schemas/binance-stream.xml");
    let fields = json!({"eventTime": 0, "bookUpdateId": 5, "priceExponent": -2, "qtyExponent": -3, "bids": [{"price": 101, "qty": 7}]});
    let sent =
        sbe("encode", &schema, json!({"message": "DepthSnapshotStreamEvent", "fields": fields}).to_string());
    let lines = sbe("decode --pretty", &schema, sent.exited(0).stdout).exited(0).lines();
    assert_eq!(lines[0]["fields"]["bids"], json!([{"price": "1.01", "qty": "0.007"}]));
    assert_eq!(lines[0]["fields"]["eventTime"], "1970-01-01T00:00:00.000000Z");
}

#[test]
fn both_commands_validate_and_go_on() {
    let (schema, vectors) = (fixture("everything.xml"), vectors());
    let input = as_lines([line_of(&vectors[0]), line_of(&vectors[4])]);
    let refused = sbe("encode --validate", &schema, &input).exited(1);
    assert_eq!(refused.text(), "02090200000000\n");
    assert_mentions(&refused.stderr, "Message.type: it is required");

    let raw = sbe("encode --framing raw", &schema, &input).exited(0).stdout;
    let lines = sbe("decode --framing raw --validate", &schema, raw).exited(1).lines();
    assert_mentions(lines[0]["error"].as_str().unwrap(), "; Message.lowest: it is required");
    assert_eq!(lines[1]["message"], "Empty");
}
