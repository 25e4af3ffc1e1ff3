//! The panels for connections and latency.

use std::collections::BTreeMap;
use std::time::Duration;

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::{RenderDirection, Sparkline};

use super::activity::Activity;
use super::grid::{Grid, number, panel};
use crate::client::Counter;
use crate::monitor::readable::{QUANTILES, StageLatency, labels_text};
use crate::monitor::report::label;
use crate::monitor::text::short_count;
use crate::monitor::{printable, short_duration};

/// Counters that come first on a line's row, and show even at zero.
const HEADLINES: [&str; 7] =
    ["disconnects", "gaps", "messages", "packets", "wins", "first_messages", "lag_ns"];

/// The counters of one connection, channel or side.
pub struct Link<'a> {
    name: String,
    is_up: Option<bool>,
    figures: Vec<(&'a str, u64)>,
}

/// Those that are down come first, so that a short panel cannot hide them.
pub fn links(counters: &[Counter]) -> Vec<Link<'_>> {
    let mut links = BTreeMap::new();
    for counter in counters.iter().filter(|c| label(c, "line").or(label(c, "channel")).is_some()) {
        let (venue, name) = counter.name.split_once('_').unwrap_or(("", &counter.name));
        let name = ["line_", "channel_"].iter().find_map(|group| name.strip_prefix(group)).unwrap_or(name);
        let link = links.entry((venue, &counter.labels)).or_insert_with(|| Link {
            name: format!("{} {}", printable(venue), labels_text(&counter.labels)),
            is_up: None,
            figures: Vec::new(),
        });
        match name {
            "up" => link.is_up = Some(counter.value != 0),
            _ if counter.value != 0 || HEADLINES.contains(&name) => link.figures.push((name, counter.value)),
            _ => {}
        }
    }
    let mut links = Vec::from_iter(links.into_values());
    for link in &mut links {
        link.figures.sort_by_key(|(name, _)| {
            HEADLINES.iter().position(|headline| headline == name).unwrap_or(usize::MAX)
        });
    }
    links.sort_by_key(|link| link.is_up != Some(false));
    links
}

pub fn draw_links(frame: &mut Frame<'_>, area: Rect, links: &[Link<'_>]) {
    let hidden = links.len().saturating_sub(area.height.saturating_sub(1).into());
    let title = if hidden == 0 { "Lines".into() } else { format!("Lines ({hidden} more: press c)") };
    let area = panel(frame, area, title);
    let mut grid = Grid::new([0, 0]);
    for link in links {
        let state = link
            .is_up
            .map_or_else(Span::default, |is_up| if is_up { "up".green() } else { "down".red().bold() });
        grid.push([link.name.as_str().into(), state.into()]);
    }
    let rest = grid.draw(frame, area);
    for (link, row) in links.iter().zip(rest.rows()) {
        let mut line = Line::default();
        for &(name, value) in &link.figures {
            let (name, value) = match name.rsplit_once('_') {
                Some((name, "ns")) => (name, short_duration(Duration::from_nanos(value))),
                Some((name, "ms")) => (name, short_duration(Duration::from_millis(value))),
                _ => (name, short_count(value)),
            };
            if line.width() + name.len() + 1 + value.len() > row.width.into() {
                break;
            }
            line.extend([format!("{} ", printable(name)).dim(), format!("{value}  ").into()]);
        }
        frame.render_widget(line, row);
    }
}

pub fn draw_latency(frame: &mut Frame<'_>, area: Rect, stages: &[StageLatency<'_>], activity: &Activity) {
    let area = panel(frame, area, "Latency in the last second");
    let row = |name, [a, b, c, d, e]: [Line<'static>; QUANTILES.len()]| [name, a, b, c, d, e];
    let mut grid = Grid::new([0, 6, 6, 6, 6, 6]);
    grid.push_heading(row("stage".into(), QUANTILES.map(|(_, heading)| number(heading))));
    for StageLatency { stage, quantiles_ns } in stages {
        let cell = |ns| number(if ns == 0 { "-".into() } else { short_duration(Duration::from_nanos(ns)) });
        grid.push(row(printable(stage).into(), quantiles_ns.map(cell)));
    }
    let mut rows = grid.draw(frame, area).rows();
    if let Some(heading) = rows.next() {
        frame.render_widget(number("p99 history").dim(), heading);
    }
    for (latency, row) in stages.iter().zip(rows) {
        let history = activity.p99_history_ns.get(latency.stage).into_iter().flatten().take(row.width.into());
        let highest = history.clone().max().map_or(1, |ns| (*ns).max(1));
        // Rounded up to eighths of a cell, so that only a second without samples is blank.
        let eighths = history.map(|ns| ns.saturating_mul(8).div_ceil(highest));
        let sparkline = Sparkline::default().data(eighths).max(8).direction(RenderDirection::RightToLeft);
        frame.render_widget(sparkline.cyan(), row);
    }
}
