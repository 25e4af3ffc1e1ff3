//! Where in a message the codec is, for its errors.

use std::fmt;

/// Shown as `Car.fuelFigures[2].speed`. A step that fails is not popped, so it names the failure's place.
#[derive(Default)]
pub struct Path<'s>(Vec<(&'s str, Option<usize>)>);

impl<'s> Path<'s> {
    pub fn push(&mut self, name: &'s str) {
        self.0.push((name, None));
    }

    pub fn pop(&mut self) {
        self.0.pop();
    }

    /// Enters an entry of the group, or an element of the array, that was last pushed.
    pub fn set_index(&mut self, index: Option<usize>) {
        if let Some(last) = self.0.last_mut() {
            last.1 = index;
        }
    }

    /// `problem`, after the place if there is one.
    pub fn describe(&self, problem: impl fmt::Display) -> String {
        if self.0.is_empty() { problem.to_string() } else { format!("{self}: {problem}") }
    }
}

impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (depth, (name, index)) in self.0.iter().enumerate() {
            write!(f, "{}{name}", if depth == 0 { "" } else { "." })?;
            index.map_or(Ok(()), |index| write!(f, "[{index}]"))?;
        }
        Ok(())
    }
}
