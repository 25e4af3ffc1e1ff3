use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;

use super::*;
use crate::client::Client;
use crate::market::State;
use crate::monitor::test_engine::{RING_SLOTS, TestEngine};

const BID: (i64, i64) = (6_425_010_000_000, 150_000_000);
const ASK: (i64, i64) = (6_425_020_000_000, 25_000_000);

/// The view on a clock and a keyboard of our own.
struct View {
    client: Client,
    activity: Activity,
    view_state: ViewState,
    now: Instant,
}

impl View {
    fn of(engine: &TestEngine) -> Self {
        let mut view = Self {
            client: engine.attach(),
            activity: Activity::default(),
            view_state: ViewState::default(),
            now: Instant::now(),
        };
        view.pass_a_second();
        view
    }

    fn pass_a_second(&mut self) {
        self.now += Duration::from_secs(1);
        assert!(self.activity.update(&mut self.client, self.now));
        self.view_state.filter_and_sort(&self.activity.rows);
    }

    fn press(&mut self, keys: impl IntoIterator<Item = KeyCode>) {
        for key in keys {
            assert!(self.view_state.press(key.into(), &self.activity.rows).is_continue());
        }
    }

    /// Each row's words, one space apart.
    fn screen(&mut self, width: u16, height: u16) -> String {
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        let banner = Some("simulated prices");
        let frame = terminal
            .draw(|frame| screen::draw(frame, &self.client, &self.activity, &mut self.view_state, banner));
        let rows = frame.unwrap().buffer.content.chunks(width.max(1).into());
        let rows = rows.map(|cells| String::from_iter(cells.iter().map(|cell| cell.symbol())));
        Vec::from_iter(rows.map(|row| Vec::from_iter(row.split_whitespace()).join(" "))).join("\n")
    }

    #[track_caller]
    fn assert_shows(&mut self, texts: &[&str]) {
        let screen = self.screen(80, 24);
        texts.iter().for_each(|text| assert!(screen.contains(text), "no {text:?} in\n{screen}"));
    }
}

fn two_instruments() -> TestEngine {
    let mut engine = TestEngine::start(2);
    engine.list(0, "BTCUSDT", State::Live);
    engine.list(1, "E\u{1b}[2J", State::Stale);
    engine.quote(0, BID, ASK);
    engine.count("binance_line_up", &[("line", "0")], 1);
    engine.count("binance_line_up", &[("line", "1")], 0);
    engine.count("binance_line_disconnects", &[("line", "1")], 4);
    engine.count("latency_count", &[("stage", "read_to_publish")], 9);
    engine.count("latency_recent_ns", &[("stage", "read_to_publish"), ("quantile", "0.99")], 1250);
    engine
}

#[test]
fn everything_fits_80_by_24() {
    let mut engine = two_instruments();
    let mut view = View::of(&engine);
    (0..7).for_each(|_| engine.quote(0, BID, ASK));
    view.pass_a_second();
    view.assert_shows(&[
        "7 events/s simulated prices",
        "1 live, 0 syncing, 1 stale",
        "BTCUSDT live 64250.10 64250.20 7 ",
        "E\\u{1b}[2J stale - -",
        "64250.20 0.250 ■\nprice qty\n64250.10 1.500 ■■■■\n",
        "binance line=1 down disconnects 4\nbinance line=0 up",
        "read_to_publish - - 1.25us - - ▇▇",
    ]);
    view.press([KeyCode::Down]);
    view.assert_shows(&["stale: gap", "no book"]);
    view.press([KeyCode::Char('c')]);
    view.assert_shows(&["line=1\nbinance_line_up 0\nbinance_line_disconnects 4"]);
}

#[test]
fn a_closed_instrument_shows_no_prices_and_one_listed_later_appears() {
    let mut engine = TestEngine::start(3);
    engine.list(0, "BTCUSDT", State::Live);
    engine.quote(0, BID, ASK);
    let mut view = View::of(&engine);
    engine.list(0, "BTCUSDT", State::Closed);
    engine.list(1, "NEWUSDT", State::Live);
    view.pass_a_second();
    view.assert_shows(&["0 stale, 1 closed", "BTCUSDT closed - -", "no book", "NEWUSDT live"]);
}

#[test]
fn no_size_of_terminal_shows_part_of_a_price() {
    let engine = two_instruments();
    let mut view = View::of(&engine);
    for (width, height) in (0..90).flat_map(|width| [0, 1, 3, 8, 24].map(|height| (width, height))) {
        let screen = view.screen(width, height);
        for word in screen.split_whitespace().filter(|word| word.starts_with("6425")) {
            assert!(["64250.10", "64250.20"].contains(&word), "{screen}");
        }
    }
}

#[test]
fn a_channel_and_its_sides_share_a_row() {
    let engine = TestEngine::start(0);
    engine.count("starbase_channel_up", &[("channel", "btc")], 1);
    for (side, packets) in [("A", 9), ("B", 0)] {
        engine.count("starbase_packets", &[("channel", "btc"), ("side", side)], packets);
        for stream in ["incremental", "snapshot"] {
            engine.count(
                "starbase_kernel_drops",
                &[("channel", "btc"), ("side", side), ("stream", stream)],
                2,
            );
        }
    }
    View::of(&engine).assert_shows(&["─\nstarbase btc up packets 9/0 kernel_drops 4/4\nq quit"]);
}

#[test]
fn an_index_is_not_a_book_that_is_forever_syncing() {
    let mut engine = TestEngine::start(1);
    engine.list_index(0, "btc_usd");
    View::of(&engine).assert_shows(&["0 live, 0 syncing", "btc_usd index"]);
}

#[test]
fn a_long_name_keeps_its_end() {
    let mut engine = TestEngine::start(1);
    engine.list(0, "BTC-26MAR27-70000-C", State::Live);
    engine.quote(0, BID, ASK);
    View::of(&engine).assert_shows(&["BTC-…-70000-C live"]);
}

#[test]
fn a_stalled_engine_has_no_live_instrument() {
    let engine = two_instruments();
    let mut view = View::of(&engine);
    engine.stall();
    view.pass_a_second();
    view.assert_shows(&["STALLED for", "0 live", "BTCUSDT stale", "stale: engine stalled"]);
}

#[test]
fn a_lapped_view_says_that_its_rate_is_too_low() {
    let mut engine = two_instruments();
    let mut view = View::of(&engine);
    (0..2 * RING_SLOTS).for_each(|_| engine.quote(0, BID, ASK));
    view.pass_a_second();
    view.assert_shows(&[" over "]);
}

#[test]
fn thirty_thousand_instruments_can_be_scrolled_sorted_and_searched() {
    let mut engine = TestEngine::start(30_000);
    for id in 0..30_000 {
        engine.list(id, &format!("OPT-{id}-C"), if id == 20_000 { State::Stale } else { State::Live });
    }
    let mut view = View::of(&engine);
    view.press([KeyCode::End]);
    view.assert_shows(&["OPT-29999-C live", "OPT-29999-C ─"]);

    engine.quote(12_345, BID, ASK);
    view.pass_a_second();
    view.press([KeyCode::Char('s')]);
    view.assert_shows(&["sort: rate", "OPT-12345-C ─"]);
    view.press([KeyCode::Char('s')]);
    view.assert_shows(&["OPT-20000-C ─"]);

    view.press("/t-777".chars().map(KeyCode::Char));
    view.assert_shows(&["11 found", "OPT-7779-C"]);
    view.press([KeyCode::Char('q'), KeyCode::Enter, KeyCode::Down]);
    view.assert_shows(&["/t-777q (Esc clears)"]);
    assert!(view.view_state.press(KeyCode::Char('q').into(), &view.activity.rows).is_break());
}

#[test]
fn a_delisted_instrument_is_counted_and_leaves_the_list_until_it_returns() {
    let mut engine = TestEngine::start(2);
    engine.list(0, "GONE", State::Live);
    engine.list(1, "STAYS", State::Live);
    let mut view = View::of(&engine);
    let mut listed_and_closed = || {
        view.pass_a_second();
        (view.view_state.matches(), view.activity.states.closed)
    };
    for is_overrun in [false, true] {
        engine.delist(0);
        assert_eq!([listed_and_closed(), listed_and_closed()], [(1, 1); 2]);
        engine.list(0, "GONE", State::Live);
        (0..RING_SLOTS * usize::from(is_overrun)).for_each(|_| engine.quote(1, BID, ASK));
        assert_eq!(listed_and_closed(), (2, 0));
    }
}
