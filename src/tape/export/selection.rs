//! The filter that `--type` and `--symbol` make.

/// Which events to write. An empty list chooses all.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// Values of `type`.
    pub types: Vec<String>,
    /// Symbols, in any ASCII case.
    pub symbols: Vec<String>,
}

impl Selection {
    pub(super) fn has_type(&self, name: &str) -> bool {
        self.types.is_empty() || self.types.iter().any(|chosen| chosen == name)
    }
}
