//! The vocabulary: decimals, instruments and the fixed-layout records.
