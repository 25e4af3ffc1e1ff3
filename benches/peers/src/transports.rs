//! The ways from one core to another. All but the bare cache line carry a whole 128-byte record.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use anyhow::ensure;
use crossbeam_utils::CachePadded;
use iceoryx2::port::publisher::Publisher;
use iceoryx2::port::subscriber::Subscriber;
use iceoryx2::prelude::{LogLevel, NodeBuilder, SignalHandlingMode, ipc, set_log_level};
use rusteron_media_driver::bindings::aeron_threading_mode_t;
use rusteron_media_driver::testing::EmbeddedDriver;
use rusteron_media_driver::{
    AERON_IPC_STREAM, Aeron, AeronContext, AeronExclusivePublication, AeronIdleStrategyKind,
    AeronSubscription, Handlers, IntoCString,
};
use spinfeed::client::{Client, Poll};
use spinfeed::internals::shm::Writer;
use spinfeed::market::Record;

use crate::rings::{Port, ping_pong, quote};
use crate::support::cores::Cores;
use crate::support::rig::open_ring;
use crate::support::stats::Samples;
use crate::support::venue::PATIENCE;

type Bytes = [u8; Record::BYTES];

/// The engine's writer, with its latest-quote table, and the real client.
pub fn ring(cores: Cores) -> anyhow::Result<Samples> {
    struct Ends(Writer, Client);

    impl Port for Ends {
        #[inline]
        fn send(&mut self, record: &Record) {
            self.0.publish(*record, record.recv_ns());
        }

        #[inline]
        fn receive(&mut self) -> Record {
            loop {
                if let Poll::Record(record) = self.1.poll() {
                    return record;
                }
            }
        }
    }

    let ((out_writer, out_reader, _out_server), (back_writer, back_reader, _back_server)) =
        (open_ring()?, open_ring()?);
    ping_pong(cores, || Ok(Ends(out_writer, back_reader)), || Ok(Ends(back_writer, out_reader)))
}

/// The floor: one word, and nothing else.
pub fn cache_line(cores: Cores) -> anyhow::Result<Samples> {
    struct Ends {
        lines: Arc<[CachePadded<AtomicI64>; 2]>,
        ours: usize,
        seen: i64,
    }

    impl Port for Ends {
        #[inline]
        fn send(&mut self, record: &Record) {
            self.lines[self.ours].store(record.event_ns(), Ordering::Release);
        }

        #[inline]
        fn receive(&mut self) -> Record {
            let theirs = &self.lines[1 - self.ours];
            loop {
                let id = theirs.load(Ordering::Acquire);
                if id != self.seen {
                    self.seen = id;
                    return quote(id);
                }
            }
        }
    }

    let near = Ends { lines: Arc::default(), ours: 0, seen: 0 };
    let far = Ends { lines: near.lines.clone(), ours: 1, seen: 0 };
    ping_pong(cores, || Ok(near), || Ok(far))
}

/// Publish and subscribe, with the limits that iceoryx2's own latency benchmark sets.
pub fn iceoryx2(cores: Cores) -> anyhow::Result<Samples> {
    struct Ends(Publisher<ipc::Service, Bytes, ()>, Subscriber<ipc::Service, Bytes, ()>);

    impl Port for Ends {
        #[inline]
        fn send(&mut self, record: &Record) {
            let sample = self.0.loan_uninit().expect("no sample to loan");
            sample.write_payload(record.to_bytes()).send().expect("cannot send");
        }

        #[inline]
        fn receive(&mut self) -> Record {
            loop {
                if let Some(sample) = self.1.receive().expect("cannot receive") {
                    return Record::from_bytes(&sample);
                }
            }
        }
    }

    fn open(send_on: &str, receive_on: &str) -> anyhow::Result<Ends> {
        // The two ends would race to create the services.
        static OPENING: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let _alone = OPENING.lock();
        let node =
            NodeBuilder::new().signal_handling_mode(SignalHandlingMode::Disabled).create::<ipc::Service>()?;
        let service = |direction| {
            let name = format!("spinfeed-peers/{}/{direction}", std::process::id());
            let service = node.service_builder(&name.as_str().try_into()?).publish_subscribe::<Bytes>();
            let service = service.max_publishers(1).max_subscribers(1).history_size(0);
            anyhow::Ok(service.subscriber_max_buffer_size(1).enable_safe_overflow(true).open_or_create()?)
        };
        Ok(Ends(
            service(send_on)?.publisher_builder().create()?,
            service(receive_on)?.subscriber_builder().create()?,
        ))
    }

    set_log_level(LogLevel::Error);
    ping_pong(cores, || open("out", "back"), || open("back", "out"))
}

/// Exclusive publications on pre-touched terms. The driver is not on the path, and sleeps.
pub fn aeron(cores: Cores) -> anyhow::Result<Samples> {
    struct Ends(AeronExclusivePublication, AeronSubscription);

    impl Port for Ends {
        #[inline]
        fn send(&mut self, record: &Record) {
            while let Err(error) = self.0.offer(&record.to_bytes()) {
                assert!(error.is_retryable(), "{error}");
            }
        }

        #[inline]
        fn receive(&mut self) -> Record {
            loop {
                let mut record = None;
                let take = |bytes: &[u8], _| record = bytes.first_chunk().map(Record::from_bytes);
                self.1.poll_fn(take, 1).expect("cannot poll");
                if let Some(record) = record {
                    return record;
                }
            }
        }
    }

    fn open(directory: String, send_on: i32, receive_on: i32) -> anyhow::Result<Ends> {
        let context = AeronContext::new()?;
        context.set_dir(&directory.into_c_string())?;
        context.set_pre_touch_mapped_memory(true)?;
        let client = Aeron::new(&context)?;
        client.start()?;
        let ends = Ends(
            client.add_exclusive_publication(AERON_IPC_STREAM, send_on, PATIENCE)?,
            client.add_subscription(
                AERON_IPC_STREAM,
                receive_on,
                Handlers::NONE,
                Handlers::NONE,
                PATIENCE,
            )?,
        );
        let started = Instant::now();
        while !(ends.0.is_connected() && ends.1.is_connected()) {
            ensure!(started.elapsed() < PATIENCE, "the other end never came");
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(ends)
    }

    let driver = EmbeddedDriver::launch_with(|context| {
        context.set_threading_mode(aeron_threading_mode_t::AERON_THREADING_MODE_SHARED)?;
        context.set_shared_idle_strategy_init_args(c"1000000")?;
        context.set_shared_idle_strategy_kind(AeronIdleStrategyKind::Sleeping)?;
        context.set_term_buffer_sparse_file(false)?;
        // Two publications of three terms each fit in a container's 64 MB of /dev/shm.
        context.set_ipc_term_buffer_length(4 << 20).map(drop)
    })?;
    let directory = driver.dir().to_owned();
    ping_pong(cores, || open(driver.dir().into(), 1, 2), || open(directory, 2, 1))
}
