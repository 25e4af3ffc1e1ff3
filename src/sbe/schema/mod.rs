//! Loads an XML schema, checks it, and resolves it to offsets and sizes.
//!
//! `xml` reads files into a tree, `types` and `messages` build the model, and every finding goes to a `Report`.
//! A `Schema` exists only if there was no error, so its users have nothing to recheck.

#![allow(missing_docs, reason = "public only to this repository's tests")]

mod attributes;
mod diagnostic;
mod messages;
#[cfg_attr(not(feature = "cli"), allow(dead_code, reason = "the generator reads only part of it"))]
mod model;
mod primitive;
mod structure;
mod types;
mod values;
mod xml;

use std::path::{Path, PathBuf};

#[cfg(feature = "cli")]
pub(crate) use attributes::closest;
#[cfg(feature = "cli")]
pub use diagnostic::Severity;
pub use diagnostic::{Diagnostic, SchemaError};
pub use model::*;
pub use primitive::{Number, Primitive};

use diagnostic::Report;

/// All that came of reading a schema.
#[derive(Debug)]
pub struct Checked {
    /// Present if no diagnostic is an error.
    pub schema: Option<Schema>,
    /// Errors and warnings, by file and line.
    pub diagnostics: Vec<Diagnostic>,
    /// The file and those that it includes.
    pub files: Vec<PathBuf>,
}

impl Checked {
    /// Reads and checks the schema in a file.
    pub fn file(path: &Path) -> Self {
        Self::read(path, None)
    }

    /// Checks a schema that is already in memory. It may include no file.
    #[cfg(all(feature = "cli", feature = "internals"))]
    pub fn bytes(bytes: &[u8]) -> Self {
        Self::read(Path::new("schema"), Some(bytes))
    }

    /// The schema, or its errors without the warnings.
    pub fn into_schema(self) -> Result<Schema, SchemaError> {
        self.schema.ok_or_else(|| SchemaError::new(self.diagnostics))
    }

    fn read(path: &Path, bytes: Option<&[u8]>) -> Self {
        let report = Report::default();
        let (root, files) = xml::read(path, bytes, &report);
        let schema = root.filter(|_| !report.has_errors()).and_then(|root| messages::schema(&root, &report));
        Self { schema: schema.filter(|_| !report.has_errors()), diagnostics: report.finish(), files }
    }
}
