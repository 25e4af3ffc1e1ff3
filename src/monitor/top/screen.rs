//! The whole screen: the heading, the panels' places and the keys.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Paragraph, Wrap};

use super::activity::Activity;
use super::grid::panel;
use super::view_state::ViewState;
use super::{health, market};
use crate::client::{AttachError, Client};
use crate::monitor::report::age;
use crate::monitor::text::stage_latencies;
use crate::monitor::{Health, Report};
use crate::output::{printable, short_count, short_duration};
use crate::shm::realtime_ns;

pub fn draw(
    frame: &mut Frame<'_>,
    client: &Client,
    activity: &Activity,
    view_state: &mut ViewState,
    banner: Option<&str>,
) {
    let body = draw_frame(frame, heading(client, activity), keys(view_state), banner);
    if let Some(scroll) = &mut view_state.counters_scroll {
        return draw_counters(frame, body, client, scroll);
    }
    let links = health::links(&activity.counters);
    let stages = stage_latencies(&activity.counters, "latency_recent_ns");
    let height = |rows: usize, frame_rows: u16| {
        Constraint::Length(if rows == 0 { 0 } else { rows as u16 + frame_rows })
    };
    let links_height = height(links.len().min(usize::from(body.height / 5)), 1);
    let [top, middle, bottom] =
        Layout::vertical([Constraint::Fill(1), links_height, height(stages.len(), 2)]).areas(body);
    market::draw(frame, top, client, activity, view_state);
    health::draw_links(frame, middle, &links);
    health::draw_latency(frame, bottom, &stages, activity);
}

/// No prices are left on the screen once their engine has gone.
pub fn draw_no_engine(frame: &mut Frame<'_>, cause: &AttachError, banner: Option<&str>) {
    let body = draw_frame(frame, vec!["DOWN".red().bold()], "q quit".dim().into(), banner);
    let body = panel(frame, body, "Waiting for an engine");
    frame.render_widget(Paragraph::new(printable(&cause.to_string())).wrap(Wrap { trim: true }), body);
}

/// Draws the first and last rows, and returns what lies between.
fn draw_frame(frame: &mut Frame<'_>, status: Vec<Span<'_>>, keys: Line<'_>, banner: Option<&str>) -> Rect {
    let [first, body, last] =
        Layout::vertical([Constraint::Length(1), Constraint::Fill(1), Constraint::Length(1)])
            .areas(frame.area());
    frame.render_widget(Line::from_iter(["spinfeed ".bold()].into_iter().chain(status)), first);
    if let Some(banner) = banner {
        frame.render_widget(Line::from(format!(" {banner} ").black().on_yellow()).right_aligned(), first);
    }
    frame.render_widget(keys, last);
    body
}

fn heading(client: &Client, activity: &Activity) -> Vec<Span<'static>> {
    let state = match Health::of(client) {
        Health::Running => {
            format!("up {}", short_duration(age(client.epoch() as i64, realtime_ns()))).green()
        }
        _ => format!("STALLED for {}", short_duration(client.heartbeat_age())).red().bold(),
    };
    let rate = short_count(activity.rows.iter().map(|row| row.events_per_second).sum());
    let at_least = if activity.was_overrun { "over " } else { "" };
    let readers = activity.counters.iter().find(|counter| counter.name == "readers_attached");
    let readers = readers.map_or(0, |counter| counter.value);
    vec![state, format!("  pid {}  readers {readers}  {at_least}{rate} events/s", client.engine_pid()).into()]
}

fn keys(view_state: &ViewState) -> Line<'static> {
    let filter = format!("/{}", printable(&view_state.filter));
    if view_state.is_typing {
        return Line::from_iter([
            filter.into(),
            format!("_  {} found  Enter keep  Esc clear", view_state.matches()).dim(),
        ]);
    }
    if view_state.counters_scroll.is_some() {
        return "q quit  ↑↓ scroll  c back".dim().into();
    }
    let filter =
        if view_state.filter.is_empty() { "/ find".dim() } else { format!("{filter} (Esc clears)").yellow() };
    Line::from_iter([
        format!("q quit  ↑↓ select  s sort: {}  c counters  ", view_state.sort.name()).dim(),
        filter,
    ])
}

fn draw_counters(frame: &mut Frame<'_>, area: Rect, client: &Client, scroll: &mut usize) {
    let area = panel(frame, area, "Counters");
    let text = Report::read(client).to_string();
    *scroll = text.lines().count().saturating_sub(area.height.into()).min(*scroll);
    frame.render_widget(Text::from_iter(text.lines().skip(*scroll).take(area.height.into())), area);
}
