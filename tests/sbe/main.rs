//! The SBE toolchain.

mod fresh;
