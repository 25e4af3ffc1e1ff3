//! What a check reports.

use std::fmt;

use crate::output::printable;

/// The outcome of one check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    /// The check's name, which scripts may rely on.
    pub check: &'static str,
    /// Whether anything is to be done.
    pub verdict: Verdict,
    /// What is there, or why it could not be seen.
    pub found: String,
    /// What should be there.
    pub wanted: String,
    /// How to get it.
    pub fix: String,
}

/// Whether a setting is as wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is.
    Ok,
    /// It is not.
    Warn,
    /// It could not be read.
    Unknown,
}

/// Whether a setting is as wanted, and what it is; or why there is no telling.
pub(super) type Observation = Result<(bool, String), String>;

impl Finding {
    pub(super) fn new(
        check: &'static str,
        wanted: impl Into<String>,
        fix: impl Into<String>,
        observe: impl FnOnce() -> Observation,
    ) -> Self {
        let (verdict, found) = match observe() {
            Ok((true, found)) => (Verdict::Ok, found),
            Ok((false, found)) => (Verdict::Warn, found),
            Err(cause) => (Verdict::Unknown, cause),
        };
        Self { check, verdict, found, wanted: wanted.into(), fix: fix.into() }
    }

    /// The finding as one JSON object.
    pub fn to_json(&self) -> serde_json::Value {
        let Self { check, verdict, found, wanted, fix } = self;
        serde_json::json!({"check": check, "status": verdict.as_str(), "found": found, "wanted": wanted, "fix": fix})
    }
}

impl Verdict {
    /// The word in the output.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Warn => "warn",
            Self::Unknown => "unknown",
        }
    }
}

/// One line when all is well, and otherwise three.
impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<8}{:<16}{}", self.verdict.as_str(), self.check, printable(&self.found))?;
        if self.verdict != Verdict::Ok {
            write!(f, "\n{:>23} {}\n{:>23} {}", "wanted:", self.wanted, "fix:", printable(&self.fix))?;
        }
        Ok(())
    }
}
