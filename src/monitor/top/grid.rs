//! Columns of text in which a number is shown whole or not at all: half a price is a wrong price.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, Borders};

const GAP: u16 = 2;
/// How far the first column, which holds names, may shrink to make room for the others.
const MIN_NAME_WIDTH: u16 = 10;

/// Draws a titled rule, and returns the area below it.
pub fn panel<'a>(frame: &mut Frame<'_>, area: Rect, title: impl Into<Line<'a>>) -> Rect {
    let mut title = title.into();
    title.push_span(" ");
    let block = Block::new().borders(Borders::TOP).border_style(Style::new().dark_gray());
    let block = block.title(title).title_style(Style::reset().bold());
    frame.render_widget(&block, area);
    block.inner(area)
}

pub fn number(text: impl ToString) -> Line<'static> {
    Line::from(text.to_string()).right_aligned()
}

pub struct Grid<'a, const COLUMNS: usize> {
    rows: Vec<[Line<'a>; COLUMNS]>,
    widths: [u16; COLUMNS],
}

impl<'a, const COLUMNS: usize> Grid<'a, COLUMNS> {
    pub fn new(min_widths: [u16; COLUMNS]) -> Self {
        Self { rows: Vec::new(), widths: min_widths }
    }

    pub fn push(&mut self, cells: [Line<'a>; COLUMNS]) {
        for (width, cell) in self.widths.iter_mut().zip(&cells) {
            *width = (cell.width() as u16).max(*width);
        }
        self.rows.push(cells);
    }

    pub fn push_heading(&mut self, cells: [Line<'a>; COLUMNS]) {
        self.push(cells.map(Stylize::dim));
    }

    pub fn width(&self) -> u16 {
        self.widths.iter().map(|width| width + GAP).sum::<u16>() - GAP
    }

    /// Lets the first column give way. A name that is cut loses its middle, since options differ at the end.
    pub fn shrink_names(&mut self, to_fit: u16) {
        let excess = self.width().saturating_sub(to_fit);
        let width = self.widths[0].saturating_sub(excess).max(MIN_NAME_WIDTH.min(self.widths[0]));
        self.widths[0] = width;
        for name in self.rows.iter_mut().map(|row| &mut row[0]).filter(|name| name.width() > width.into()) {
            let mut kept = Vec::from_iter(name.to_string().chars());
            while name.width() > width.into() && !kept.is_empty() {
                let cut = (kept.len() - 1).min(usize::from(width / 3));
                kept.remove(cut);
                let (head, tail) = kept.split_at(cut);
                name.spans = vec![String::from_iter([head, &['…'], tail].concat()).into()];
            }
        }
    }

    /// Draws the columns that fit, and returns the area to their right.
    pub fn draw(&self, frame: &mut Frame<'_>, area: Rect) -> Rect {
        let mut x = area.x;
        for (column, &width) in self.widths.iter().enumerate() {
            if x + width > area.right() {
                return Rect { width: 0, ..area };
            }
            for (row, y) in self.rows.iter().zip(area.y..area.bottom()) {
                frame.render_widget(&row[column], Rect::new(x, y, width, 1));
            }
            x += width + GAP;
        }
        Rect { x, width: area.right().saturating_sub(x), ..area }
    }
}
