//! The live terminal view.
//!
//! `activity` measures the engine, `view_state` is what the user has chosen to see, and `screen` draws
//! the two. This file owns the terminal and the clock.

mod activity;
mod grid;
mod health;
mod market;
mod screen;
mod view_state;

#[cfg(test)]
mod tests;

use std::io::IsTerminal;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::reconnecting_client::ReconnectingClient;
use activity::Activity;
use view_state::ViewState;

const FRAME_INTERVAL: Duration = Duration::from_millis(100);

/// How to run the view.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options<'a> {
    /// A warning that stays in the top right corner.
    pub banner: Option<&'a str>,
    /// When to return unasked.
    pub time_limit: Option<Duration>,
}

/// Shows the engine at `socket`, and its successors, until a key, a signal or the time limit ends it.
pub fn run(socket: &Path, options: Options<'_>) -> anyhow::Result<()> {
    ensure!(
        std::io::stdout().is_terminal(),
        "top needs a terminal; for a pipe or a file use `spinfeed stats`"
    );
    let mut engine = ReconnectingClient::attach(socket)?;
    let is_signalled = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, is_signalled.clone())?;
    }
    let outcome =
        ratatui::try_init().and_then(|mut terminal| show(&mut terminal, &mut engine, options, &is_signalled));
    ratatui::restore();
    outcome.context("cannot use the terminal")
}

fn show(
    terminal: &mut DefaultTerminal,
    engine: &mut ReconnectingClient,
    options: Options<'_>,
    is_signalled: &AtomicBool,
) -> std::io::Result<()> {
    let started = Instant::now();
    let mut activity = Activity::default();
    let mut view_state = ViewState::default();
    while !is_signalled.load(Ordering::Relaxed)
        && options.time_limit.is_none_or(|limit| started.elapsed() < limit)
    {
        match engine.client() {
            Ok(client) => {
                if activity.update(client, Instant::now()) {
                    view_state.filter_and_sort(&activity.rows);
                }
                terminal
                    .draw(|frame| screen::draw(frame, client, &activity, &mut view_state, options.banner))?
            }
            Err(cause) => terminal.draw(|frame| screen::draw_no_engine(frame, &cause, options.banner))?,
        };
        if event::poll(FRAME_INTERVAL)?
            && let Some(key) = event::read()?.as_key_press_event()
            && view_state.press(key, &activity.rows).is_break()
        {
            break;
        }
    }
    Ok(())
}
