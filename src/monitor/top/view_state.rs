//! What the user has chosen to see: the order, the filter, the selection and the page.

use std::cmp::Reverse;
use std::ops::ControlFlow;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::activity::Row;
use crate::market::{InstrumentId, State};

#[derive(Default)]
pub struct ViewState {
    pub sort: Sort,
    pub filter: String,
    pub is_typing: bool,
    /// The first line shown of the counters page, while that is open.
    pub counters_scroll: Option<usize>,
    /// The instruments that pass the filter, in order.
    order: Vec<InstrumentId>,
    /// Positions in `order`.
    cursor: usize,
    first_visible: usize,
    page_rows: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Sort {
    #[default]
    Listing,
    Rate,
    State,
    Age,
    Symbol,
}

impl Sort {
    pub fn name(self) -> &'static str {
        match self {
            Self::Listing => "listing",
            Self::Rate => "rate",
            Self::State => "state",
            Self::Age => "age",
            Self::Symbol => "symbol",
        }
    }

    fn next(self) -> Self {
        match self {
            Self::Listing => Self::Rate,
            Self::Rate => Self::State,
            Self::State => Self::Age,
            Self::Age => Self::Symbol,
            Self::Symbol => Self::Listing,
        }
    }
}

impl ViewState {
    /// Filters and sorts again. The selection stays on its instrument, unless it rests on the first row.
    pub fn filter_and_sort(&mut self, rows: &[Row]) {
        let followed = self.selected().filter(|_| self.cursor > 0);
        let wanted = self.filter.to_ascii_uppercase();
        let row = |id: &InstrumentId| &rows[id.index()];
        let is_wanted = |id: &InstrumentId| {
            row(id).symbol.as_ref().is_some_and(|symbol| symbol.to_ascii_uppercase().contains(&wanted))
        };
        self.order = (0..rows.len() as u32).map(InstrumentId).filter(is_wanted).collect();
        match self.sort {
            Sort::Listing => {}
            Sort::Rate => self.order.sort_by_key(|id| Reverse(row(id).events_per_second)),
            Sort::State => self.order.sort_by_key(|id| match row(id).state {
                None => 4,
                Some(State::Closed) => 3,
                Some(State::Live) => 2,
                Some(State::Syncing) => 1,
                Some(_) => 0,
            }),
            Sort::Age => self.order.sort_by_key(|id| row(id).last_event_ns),
            Sort::Symbol => self.order.sort_by_key(|id| &row(id).symbol),
        }
        self.cursor = self.order.iter().position(|id| Some(*id) == followed).unwrap_or(0);
    }

    pub fn selected(&self) -> Option<InstrumentId> {
        self.order.get(self.cursor).copied()
    }

    pub fn matches(&self) -> usize {
        self.order.len()
    }

    /// The instruments for a window of `height` rows, scrolled to hold the selection.
    pub fn window(&mut self, height: usize) -> &[InstrumentId] {
        self.page_rows = height.max(1);
        self.first_visible = self
            .first_visible
            .min(self.order.len().saturating_sub(self.page_rows))
            .clamp(self.cursor.saturating_sub(self.page_rows - 1), self.cursor);
        &self.order[self.first_visible..self.order.len().min(self.first_visible + height)]
    }

    /// Acts on a key. `Break` asks to quit.
    pub fn press(&mut self, key: KeyEvent, rows: &[Row]) -> ControlFlow<()> {
        let page = self.page_rows as isize;
        match key.code {
            KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                return ControlFlow::Break(());
            }
            KeyCode::Char(letter) if self.is_typing => self.filter.push(letter),
            KeyCode::Backspace if self.is_typing => _ = self.filter.pop(),
            KeyCode::Enter => self.is_typing = false,
            KeyCode::Esc if self.counters_scroll.is_some() => self.counters_scroll = None,
            KeyCode::Esc => (self.filter, self.is_typing) = (String::new(), false),
            KeyCode::Char('q' | 'Q') => return ControlFlow::Break(()),
            KeyCode::Char('/') => (self.is_typing, self.counters_scroll) = (true, None),
            KeyCode::Char('c') => self.counters_scroll = self.counters_scroll.xor(Some(0)),
            KeyCode::Char('s') => (self.sort, self.cursor) = (self.sort.next(), 0),
            KeyCode::Up | KeyCode::Char('k') => return self.step(-1),
            KeyCode::Down | KeyCode::Char('j') => return self.step(1),
            KeyCode::PageUp => return self.step(-page),
            KeyCode::PageDown => return self.step(page),
            KeyCode::Home => return self.step(isize::MIN),
            KeyCode::End => return self.step(isize::MAX),
            _ => {}
        }
        self.filter_and_sort(rows);
        ControlFlow::Continue(())
    }

    fn step(&mut self, by: isize) -> ControlFlow<()> {
        match &mut self.counters_scroll {
            Some(line) => *line = line.saturating_add_signed(by),
            None => {
                self.cursor = self.cursor.saturating_add_signed(by).min(self.order.len().saturating_sub(1))
            }
        }
        ControlFlow::Continue(())
    }
}
