//! Each symbol's name by its position, for the threads that log and that make requests.

use std::sync::{Arc, PoisonError, RwLock};

/// It only grows, and before the hot thread learns of a new position.
#[derive(Clone, Default)]
pub(super) struct SymbolNames(Arc<RwLock<Vec<String>>>);

impl SymbolNames {
    pub fn extend<'a>(&self, names: impl Iterator<Item = &'a str>) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).extend(names.map(String::from));
    }

    pub fn get(&self, position: usize) -> String {
        self.0.read().unwrap_or_else(PoisonError::into_inner)[position].clone()
    }

    pub fn count(&self) -> usize {
        self.0.read().unwrap_or_else(PoisonError::into_inner).len()
    }
}
