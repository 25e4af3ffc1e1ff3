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
use crate::monitor::report::label;
use crate::monitor::text::{QUANTILES, StageLatency, labels_text};
use crate::output::{printable, short_count, short_duration};

/// Counters that come first on a line's row, and show even at zero.
const PRIMARY_COUNTERS: [&str; 7] =
    ["disconnects", "gaps", "messages", "packets", "wins", "first_messages", "lag_ns"];

/// The counters of one connection or channel.
pub struct Link<'a> {
    name: String,
    is_up: Option<bool>,
    counters: Vec<LinkCounter<'a>>,
}

/// One counter, by side. One that has no sides is under `None`.
struct LinkCounter<'a> {
    name: &'a str,
    values: BTreeMap<Option<&'a str>, u64>,
}

/// Those that are down come first, so that a short panel cannot hide them.
pub fn links(counters: &[Counter]) -> Vec<Link<'_>> {
    let mut links: Vec<Link<'_>> = Vec::new();
    for counter in counters {
        let Some((venue, name)) = counter.name.split_once('_') else { continue };
        let place = match (label(counter, "channel"), label(counter, "line")) {
            (Some(channel), _) => printable(channel).into_owned(),
            (None, Some(_)) => labels_text(&counter.labels),
            (None, None) => continue,
        };
        let link_name = format!("{} {place}", printable(venue));
        let position = links.iter().rposition(|link| link.name == link_name).unwrap_or_else(|| {
            links.push(Link { name: link_name, is_up: None, counters: Vec::new() });
            links.len() - 1
        });
        let name = ["line_", "channel_"].iter().find_map(|group| name.strip_prefix(group)).unwrap_or(name);
        links[position].add(name, label(counter, "side"), counter.value);
    }
    for link in &mut links {
        link.counters
            .retain(|counter| counter.rank().is_some() || counter.values.values().any(|&value| value != 0));
        link.counters.sort_by_key(|counter| counter.rank().unwrap_or(usize::MAX));
    }
    links.sort_by_key(|link| link.is_up != Some(false));
    links
}

impl<'a> Link<'a> {
    fn add(&mut self, name: &'a str, side: Option<&'a str>, value: u64) {
        if name == "up" {
            self.is_up = Some(value != 0);
        } else if let Some(counter) = self.counters.iter_mut().find(|counter| counter.name == name) {
            *counter.values.entry(side).or_default() += value;
        } else {
            self.counters.push(LinkCounter { name, values: [(side, value)].into() });
        }
    }
}

impl LinkCounter<'_> {
    fn rank(&self) -> Option<usize> {
        PRIMARY_COUNTERS.iter().position(|primary| *primary == self.name)
    }

    /// The name without its unit, and the value: side A's and side B's as `A/B`.
    fn texts(&self) -> (&str, String) {
        let (name, show): (_, fn(u64) -> String) = match self.name.rsplit_once('_') {
            Some((name, "ns")) => (name, |ns| short_duration(Duration::from_nanos(ns))),
            Some((name, "ms")) => (name, |ms| short_duration(Duration::from_millis(ms))),
            _ => (self.name, short_count),
        };
        (name, Vec::from_iter(self.values.values().copied().map(show)).join("/"))
    }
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
        for (name, value) in link.counters.iter().map(LinkCounter::texts) {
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
        // Rounded up, so that only a second without samples is blank. The top eighth keeps the rows apart.
        let eighths = history.map(|ns| ns.saturating_mul(7).div_ceil(highest));
        let sparkline = Sparkline::default().data(eighths).max(8).direction(RenderDirection::RightToLeft);
        frame.render_widget(sparkline.cyan(), row);
    }
}
