//! Real Binance traffic, through the engine, `record`, `replay` and `export`.

use std::process::Command;

use crate::support::{repository, shared};

#[test]
#[ignore = "needs ../shared, python3 and openssl"]
fn the_binance_recording_survives_with_every_value_equal() {
    let mut python = Command::new("python3");
    python.arg("-B").arg(repository("tests/tape/binance.py")).arg(env!("CARGO_BIN_EXE_spinfeed"));
    assert!(python.env("PYTHONPATH", shared("acceptance")).status().unwrap().success());
}
