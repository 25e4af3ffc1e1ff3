//! The instrument list and the depth ladder. Only the rows on the screen are read from shared memory.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};

use super::activity::Activity;
use super::grid::{Grid, number, panel};
use super::view_state::ViewState;
use crate::client::Client;
use crate::market::{Decimal, Instrument, InstrumentId, Level, State, TOP_LEVELS};
use crate::monitor::report::{age, state_of};
use crate::output::{printable, short_count, short_duration};
use crate::shm::realtime_ns;

const MIN_LADDER_WIDTH: u16 = 23;

pub fn draw(
    frame: &mut Frame<'_>,
    area: Rect,
    client: &Client,
    activity: &Activity,
    view_state: &mut ViewState,
) {
    let ladder_width = Constraint::Length((area.width * 3 / 10).max(MIN_LADDER_WIDTH));
    let [list, ladder] = Layout::horizontal([Constraint::Fill(1), ladder_width]).spacing(1).areas(area);
    draw_list(frame, list, client, activity, view_state);
    if let Some(instrument) = view_state.selected().and_then(|id| client.instrument(id)) {
        draw_ladder(frame, ladder, client, &instrument);
    }
}

fn draw_list(
    frame: &mut Frame<'_>,
    area: Rect,
    client: &Client,
    activity: &Activity,
    view_state: &mut ViewState,
) {
    let area = panel(frame, area, format!("Instruments: {}", activity.states));
    let (selected, now_ns) = (view_state.selected(), realtime_ns());
    let mut grid = Grid::new([0, 5, 0, 0, 5, 6]);
    grid.push_heading([
        "symbol".into(),
        "state".into(),
        number("bid"),
        number("ask"),
        number("ev/s"),
        number("age"),
    ]);
    for &id in view_state.window(area.height.saturating_sub(1).into()) {
        let (Some(instrument), Some(row)) = (client.instrument(id), activity.rows.get(id.index())) else {
            continue;
        };
        let state = state_of(client, &instrument);
        let [bid, ask] = best_levels(client, id).map(|level| {
            let price = level
                .filter(|_| state != Some(State::Closed))
                .map_or("-".into(), |level| at_scale_of(level.price, instrument.tick_size()).to_string());
            if state == Some(State::Live) { number(price) } else { number(price).dim() }
        });
        let symbol = Line::from(row.symbol.as_deref().unwrap_or_default());
        grid.push([
            if Some(id) == selected { symbol.reversed() } else { symbol },
            state.map_or("index".dim(), state_span).into(),
            bid,
            ask,
            number(short_count(row.events_per_second)),
            number(row.last_event_ns.map_or("-".into(), |then_ns| short_duration(age(then_ns, now_ns)))),
        ]);
    }
    grid.shrink_names(area.width);
    grid.draw(frame, area);
}

/// Asks above bids, with the heading between them, where it stays however thin a side is.
fn draw_ladder(frame: &mut Frame<'_>, area: Rect, client: &Client, instrument: &Instrument) {
    let mut area = panel(frame, area, printable(instrument.symbol()));
    if let Some(status) = client.latest_status(instrument.id()).filter(|status| status.state != State::Live) {
        // An engine that has stopped makes a book stale without publishing a reason.
        let reason =
            if status.state == status.value.state { status.value.reason.as_str() } else { "engine stalled" };
        let warning;
        [warning, area] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        frame.render_widget(
            Line::from_iter([state_span(status.state), format!(": {reason}").into()]),
            warning,
        );
    }
    let Some(top) = client.latest_top(instrument.id()).filter(|top| top.state != State::Closed) else {
        return frame.render_widget("no book".dim(), area);
    };
    let depth = usize::from(area.height.saturating_sub(1) / 2).min(TOP_LEVELS);
    let [ask_colour, bid_colour] =
        if top.state == State::Live { [Color::Red, Color::Green] } else { [Color::DarkGray; 2] };
    let mut ladder_rows = Vec::from_iter(top.value.asks().take(depth).map(|level| Some((level, ask_colour))));
    ladder_rows.resize(depth, None);
    ladder_rows.reverse();
    ladder_rows.push(None);
    ladder_rows.extend(top.value.bids().take(depth).map(|level| Some((level, bid_colour))));

    let mut grid = Grid::new([0, 8]);
    for (position, ladder_row) in ladder_rows.iter().enumerate() {
        match ladder_row {
            Some((Level { price, qty }, colour)) => {
                let price = number(at_scale_of(*price, instrument.tick_size())).fg(*colour);
                grid.push([price, number(at_scale_of(*qty, instrument.step_size()))]);
            }
            None if position == depth => grid.push_heading(["price", "qty"].map(number)),
            None => grid.push(Default::default()),
        }
    }
    let bars = grid.draw(frame, area);
    let largest =
        ladder_rows.iter().flatten().map(|(level, _)| level.qty.to_f64()).fold(f64::MIN_POSITIVE, f64::max);
    for (ladder_row, row) in ladder_rows.iter().zip(bars.rows()) {
        let Some((level, colour)) = ladder_row else { continue };
        let cells = (level.qty.to_f64() / largest * f64::from(bars.width)).ceil() as usize;
        frame.render_widget(Span::styled("■".repeat(cells), Style::new().fg(*colour)), row);
    }
}

/// From the quote, or from the book where the engine takes no quotes.
fn best_levels(client: &Client, id: InstrumentId) -> [Option<Level>; 2] {
    let quote = client.latest_quote(id).map(|quote| [quote.value.bid, quote.value.ask]);
    let top = || client.latest_top(id).map(|top| [top.value.bids().next(), top.value.asks().next()]);
    quote.or_else(top).unwrap_or_default()
}

/// With as many decimals as `increment` has, or more where that would lose a digit.
fn at_scale_of(value: Decimal, increment: Decimal) -> Decimal {
    let exponent = increment.trimmed().exponent.min(0);
    value.mantissa_at(exponent).map_or(value.trimmed(), |mantissa| Decimal::new(mantissa, exponent))
}

fn state_span(state: State) -> Span<'static> {
    state.as_str().fg(match state {
        State::Live => Color::Green,
        State::Syncing => Color::Yellow,
        State::Closed => Color::DarkGray,
        _ => Color::Red,
    })
}
