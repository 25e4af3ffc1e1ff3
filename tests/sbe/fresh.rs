//! Checked-in generated code matches its schema. `SPINFEED_REGENERATE=1 cargo test --test sbe fresh` rewrites it.

use std::fs;
use std::path::Path;

use spinfeed::sbe::Generator;

/// Each schema, and the file generated from it.
#[rustfmt::skip]
const GENERATED: &[(&str, &str)] = &[
    ("config/schemas/binance-stream.xml", "src/venue/binance/codec_generated.rs"),
    ("config/schemas/starbase-market-data.xml", "src/venue/starbase/codec_generated.rs"),
    ("config/schemas/starbase-orders.xml", "src/orders/codec_generated.rs"),
];

#[test]
fn generated_files_match_their_schemas() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut stale = Vec::new();
    for (schema, file) in GENERATED {
        let source = Generator::new(root.join(schema)).runtime("crate::sbe").generate().unwrap();
        if fs::read_to_string(root.join(file)).is_ok_and(|checked_in| checked_in == source) {
            continue;
        }
        match std::env::var_os("SPINFEED_REGENERATE") {
            Some(_) => fs::write(root.join(file), source).unwrap(),
            None => stale.push(file),
        }
    }
    assert!(stale.is_empty(), "{stale:?} are stale; run `SPINFEED_REGENERATE=1 cargo test --test sbe fresh`");
}
