//! Deribit Starbase.
