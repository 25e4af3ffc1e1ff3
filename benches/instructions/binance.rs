//! One TLS record a read, through the session, the protocol and the publisher.

use std::hint::black_box;

use anyhow::ensure;
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use rustls::crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256;
use spinfeed::internals::engine::Publisher;
use spinfeed::internals::feed::{
    ConnectionConfig, ConnectionSlot, Outgoing, Protocol, Settings, SnapshotReply, SnapshotRequest, Stream,
    Transport,
};
use spinfeed::internals::net::{Handler, ReceiveTime, TlsMode};
use spinfeed::internals::sim::binance::market::Snapshot;
use spinfeed::internals::sim::binance::{depth_json, exchange_info};
use spinfeed::internals::venue::binance::{ExchangeInfo, SNAPSHOTS, SpotSbe};

use crate::Meter;
use crate::model::messages::{BINARY, FIN, frame};
use crate::model::peer::{LOCALHOST, Peer};
use crate::support::traffic::Traffic;

const SYMBOLS: usize = 10;
const MESSAGES: usize = 5_000;
const SLOT: ConnectionSlot = ConnectionSlot(0);

/// Does what the engine's own handler does.
struct Reader {
    protocol: Protocol<SpotSbe>,
    publisher: Publisher,
}

/// Requests that await an answer.
#[derive(Default)]
struct Requests {
    connect: Option<ConnectionSlot>,
    has_subscribed: bool,
    fetch: Option<SnapshotRequest>,
}

pub fn handle(stream: Stream, meter: &mut Meter) -> anyhow::Result<()> {
    let mut traffic = Traffic::new(SYMBOLS);
    let mut reader = Reader::with_live_books(&traffic.books())?;
    let mut peer = Peer::new(LOCALHOST.server_config(TLS13_AES_128_GCM_SHA256));
    let mut session = peer.connect(TlsMode::InPlace);
    let messages = traffic.take(&Stream::ALL, MESSAGES);
    for message in &messages {
        let record = peer.seal(&frame(FIN | BINARY, &message.payload));
        session.read_space()[..record.len()].copy_from_slice(&record);
        meter.run(message.stream == stream, &mut || {
            reader.on_read(None);
            session.received(record.len(), &mut reader).expect("the record is sound");
        });
    }
    let (feed, line) = (reader.protocol.counters(), reader.protocol.line_counters(0));
    let took_the_usual_path = line.wins == messages.len() as u64 && feed.resyncs + feed.queued_messages == 0;
    ensure!(took_the_usual_path && feed.checks > 0, "{feed:?} {line:?}");
    Ok(())
}

/// The cipher's share of the same records.
pub fn decrypt(stream: Stream, meter: &mut Meter) {
    let key =
        LessSafeKey::new(UnboundKey::new(&AES_128_GCM, &[7; 16]).expect("the key has the right length"));
    let (nonce, header) = (|| Nonce::assume_unique_for_key([7; 12]), || Aad::from([7; 5]));
    for message in Traffic::new(SYMBOLS).take(&Stream::ALL, MESSAGES) {
        let mut record = [frame(FIN | BINARY, &message.payload), vec![23]].concat();
        key.seal_in_place_append_tag(nonce(), header(), &mut record).expect("the record is short");
        meter.run(message.stream == stream, &mut || {
            black_box(key.open_in_place(nonce(), header(), &mut record)).expect("the record is sound");
        });
    }
}

impl Reader {
    fn with_live_books(books: &[Snapshot]) -> anyhow::Result<Self> {
        let settings = Settings {
            streams: Stream::ALL.into(),
            lines: 1,
            snapshot_depth: None,
            rest_weight_per_minute: 3_000,
            checks_top20: true,
            max_symbols: SYMBOLS,
            catalog_weight: 20,
            connection: ConnectionConfig::default(),
            queue_bytes: None,
        };
        let info = ExchangeInfo::parse(exchange_info(books.iter().map(|book| &book.listing), 0).as_bytes())?;
        let (mut publisher, mut requests) = (crate::publisher()?, Requests::default());
        let (mut protocol, _) =
            Protocol::<SpotSbe>::new(&settings, &info.listings(), (0, 0), &mut publisher)?;
        for millisecond in 1..=1_000 {
            protocol.set_time(millisecond * 1_000_000, 0);
            protocol.on_timer(&mut requests, &mut publisher);
            if let Some(slot) = requests.connect.take() {
                protocol.on_opened(slot);
            }
            if std::mem::take(&mut requests.has_subscribed) {
                protocol.on_text(SLOT, r#"{"result":null,"id":1}"#, &mut publisher);
            }
            if let Some(request) = requests.fetch.take() {
                let outcome = Ok((SNAPSHOTS.parse)(&request, depth_json(&books[request.symbol]).as_bytes())?);
                protocol.on_snapshot(SnapshotReply { request, outcome, pause: None }, &mut publisher);
            }
            while protocol.take_garbage().is_some() {}
            protocol.finish(&mut publisher);
        }
        ensure!(protocol.counters().symbols_live == books.len() as u64, "the books never went live");
        Ok(Self { protocol, publisher })
    }
}

impl Handler for Reader {
    #[inline(always)]
    fn on_read(&mut self, _: Option<ReceiveTime>) {
        let recv_ns = self.publisher.begin_read(None);
        self.protocol.on_read(SLOT, self.publisher.monotonic_ns(), recv_ns);
    }

    #[inline(always)]
    fn on_binary(&mut self, payload: &[u8]) {
        self.protocol.on_binary(SLOT, payload, &mut self.publisher);
    }

    fn on_text(&mut self, _: &str) {}
    fn on_ping(&mut self, _: &[u8]) {}
    fn on_pong(&mut self, _: &[u8]) {}
    fn on_close(&mut self, _: Option<u16>, _: &str) {}
}

impl Transport for Requests {
    fn connect(&mut self, slot: ConnectionSlot) {
        self.connect = Some(slot);
    }

    fn send(&mut self, _: ConnectionSlot, message: Outgoing<'_>) {
        self.has_subscribed |= matches!(message, Outgoing::Text(_));
    }

    fn close(&mut self, _: ConnectionSlot) {}

    fn fetch_catalog(&mut self) {}

    fn fetch(&mut self, request: SnapshotRequest) {
        self.fetch = Some(request);
    }
}
