//! FIX Simple Binary Encoding 1.0.
