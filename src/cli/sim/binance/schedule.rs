//! The value of `--fault`: a name, then settings, as in `diff-gap,symbol=ETHUSDT,at=5,every=30`.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use crate::feed::Stream;
use crate::sim::binance::{Fault, Refusal, STREAMS, Which, stream_suffix};

/// Leaves a client time to synchronise before a fault that it would otherwise miss.
const DEFAULT_AT: Duration = Duration::from_secs(2);

type Build = fn(&mut Settings) -> Result<Fault, String>;

#[derive(Clone, Copy, PartialEq)]
enum Begins {
    AtOnce,
    AfterSubscribing,
}

const FAULTS: [(&str, Begins, Build); 31] = {
    use Begins::{AfterSubscribing, AtOnce};
    [
        ("disconnect", AfterSubscribing, |s| Ok(Fault::Disconnect(s.which()?))),
        ("close", AfterSubscribing, |s| Ok(Fault::Close(s.which()?))),
        ("server-shutdown", AfterSubscribing, |s| Ok(Fault::ServerShutdown(s.which()?, s.length(10.0)?))),
        ("lag", AfterSubscribing, |s| Ok(Fault::Lag(s.which()?, s.length(0.3)?))),
        ("lag-new", AtOnce, |s| Ok(Fault::LagNew(s.length(0.3)?))),
        ("link-silence", AfterSubscribing, |s| Ok(Fault::LinkSilence(s.which()?))),
        ("data-silence", AfterSubscribing, |s| Ok(Fault::DataSilence(s.which()?))),
        ("quiet", AfterSubscribing, |s| Ok(Fault::Quiet(s.symbol()))),
        ("stall-stream", AfterSubscribing, |s| Ok(Fault::StallStream(s.symbol(), s.stream()?, s.which()?))),
        ("halt", AfterSubscribing, |s| Ok(Fault::Halt(s.symbol()))),
        ("resume", AfterSubscribing, |s| Ok(Fault::Resume(s.symbol()))),
        ("delist", AfterSubscribing, |s| Ok(Fault::Delist(s.symbol()))),
        ("list", AfterSubscribing, |s| Ok(Fault::List(s.symbol()))),
        ("change-tick", AfterSubscribing, |s| Ok(Fault::ChangeTick(s.symbol()))),
        ("trend", AfterSubscribing, |s| Ok(Fault::Trend(s.symbol(), s.number("levels")?.unwrap_or(10)))),
        ("diff-gap", AfterSubscribing, |s| Ok(Fault::DiffGap(s.symbol(), s.which()?))),
        ("trade-gap", AfterSubscribing, |s| Ok(Fault::TradeGap(s.symbol(), s.which()?))),
        ("undecodable", AfterSubscribing, |s| {
            Ok(Fault::Undecodable(s.symbol(), s.stream()?.unwrap_or(Stream::Depth)))
        }),
        ("crossed-book", AfterSubscribing, |s| Ok(Fault::CrossedBook(s.symbol()))),
        ("wrong-book", AfterSubscribing, |s| Ok(Fault::WrongBook(s.symbol()))),
        ("change-exponents", AfterSubscribing, |s| Ok(Fault::ChangeExponents(s.symbol()))),
        ("unknown-template", AfterSubscribing, |_| Ok(Fault::UnknownTemplate)),
        ("newer-schema", AtOnce, |_| Ok(Fault::NewerSchema)),
        ("fragment", AtOnce, |_| Ok(Fault::Fragment)),
        ("slow-snapshots", AtOnce, |s| Ok(Fault::SlowSnapshots(s.length(2.0)?))),
        ("hang-snapshots", AtOnce, |s| Ok(Fault::HangSnapshots(s.symbol()))),
        ("refuse-snapshots", AtOnce, |s| Ok(Fault::RefuseSnapshots(s.refusal()?))),
        ("refuse-rest", AtOnce, |s| Ok(Fault::RefuseRest(s.refusal()?))),
        ("refuse-streams", AtOnce, |s| Ok(Fault::RefuseStreams(s.refusal()?))),
        ("ignore-subscriptions", AtOnce, |s| Ok(Fault::IgnoreSubscriptions(s.number("count")?.unwrap_or(1)))),
        ("clear", AfterSubscribing, |_| Ok(Fault::Clear)),
    ]
};

/// A fault and its times, which count from the first subscription.
#[derive(Clone, Debug, PartialEq)]
pub struct Scheduled {
    pub name: &'static str,
    pub fault: Fault,
    /// `None` is before any client can connect.
    pub at: Option<Duration>,
    pub every: Option<Duration>,
}

impl Scheduled {
    /// `symbol` is for a fault that needs one and names none.
    pub fn parse(text: &str, symbol: &str) -> Result<Self, String> {
        let mut parts = text.split(',').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let (name, begins, build) = FAULTS.into_iter().find(|row| row.0 == name).ok_or_else(|| {
            format!("no fault is called {name:?}; choose from {}", FAULTS.map(|row| row.0).join(", "))
        })?;
        let pair = |part| str::split_once(part, '=').ok_or_else(|| format!("write {part:?} as KEY=VALUE"));
        let mut settings =
            Settings { given: parts.map(pair).collect::<Result<_, _>>()?, known: vec![], symbol };
        let fault = build(&mut settings)?;
        let at = match settings.take("at") {
            Some("start") => None,
            Some(text) => Some(seconds(text)?),
            None => (begins == Begins::AfterSubscribing).then_some(DEFAULT_AT),
        };
        let every = settings.seconds("every")?;
        if every.is_some_and(|every| every.is_zero()) {
            return Err("every must be more than 0".to_owned());
        }
        match settings.given.into_keys().next() {
            Some(key) => {
                Err(format!("{name} has no setting {key:?}; it takes {}", settings.known.join(", ")))
            }
            None => Ok(Self { name, fault, at, every }),
        }
    }
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.0..=1e9).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("{text:?} is not a number of seconds, such as 0.5"))
}

struct Settings<'a> {
    given: BTreeMap<&'a str, &'a str>,
    /// The keys asked for so far.
    known: Vec<&'static str>,
    symbol: &'a str,
}

impl<'a> Settings<'a> {
    fn take(&mut self, key: &'static str) -> Option<&'a str> {
        self.known.push(key);
        self.given.remove(key)
    }

    fn number<T: FromStr>(&mut self, key: &'static str) -> Result<Option<T>, String> {
        let parse =
            |text: &str| text.parse().map_err(|_| format!("{key}={text} is not a whole number in range"));
        self.take(key).map(parse).transpose()
    }

    fn seconds(&mut self, key: &'static str) -> Result<Option<Duration>, String> {
        self.take(key).map(seconds).transpose()
    }

    fn length(&mut self, default_s: f64) -> Result<Duration, String> {
        Ok(self.seconds("seconds")?.unwrap_or(Duration::from_secs_f64(default_s)))
    }

    fn symbol(&mut self) -> String {
        self.take("symbol").unwrap_or(self.symbol).to_ascii_uppercase()
    }

    fn which(&mut self) -> Result<Which, String> {
        match self.take("on").unwrap_or("all") {
            "all" => Ok(Which::All),
            "oldest" => Ok(Which::Oldest),
            "newest" => Ok(Which::Newest),
            other => Err(format!("on={other} is not all, oldest or newest")),
        }
    }

    fn stream(&mut self) -> Result<Option<Stream>, String> {
        let Some(name) = self.take("stream") else { return Ok(None) };
        let found = STREAMS.into_iter().find(|&stream| stream_suffix(stream).eq_ignore_ascii_case(name));
        found
            .map(Some)
            .ok_or_else(|| format!("stream={name} is not one of {}", STREAMS.map(stream_suffix).join(", ")))
    }

    fn refusal(&mut self) -> Result<Refusal, String> {
        let status = self.number("status")?.unwrap_or(503);
        if !(400..600).contains(&status) {
            return Err(format!("status={status} is not an HTTP error, 400 to 599"));
        }
        let count = self.number("count")?.unwrap_or(1);
        let usual = matches!(status, 418 | 429).then_some(2);
        Ok(Refusal { status, count, retry_after_s: self.number("retry-after")?.or(usual) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Scheduled, String> {
        Scheduled::parse(text, "BTCUSDT")
    }

    #[test]
    fn settings_reach_the_fault() {
        let gap = parse("diff-gap, symbol=ethusdt,on=newest,at=0.5,every=30").unwrap();
        assert_eq!(gap.fault, Fault::DiffGap("ETHUSDT".into(), Which::Newest));
        assert_eq!((gap.at, gap.every), (Some(Duration::from_millis(500)), Some(Duration::from_secs(30))));
        let ban = parse("refuse-rest,status=418,count=3,retry-after=9").unwrap();
        assert_eq!((ban.fault, ban.at), (Fault::RefuseRest(Refusal::new(418, 3).retry_after(9)), None));
        let halt = parse("halt,at=start").unwrap();
        assert_eq!((halt.fault, halt.at), (Fault::Halt("BTCUSDT".into()), None));
        for (text, stream) in [("stall-stream", None), ("stall-stream,stream=trade", Some(Stream::Trade))] {
            assert_eq!(parse(text).unwrap().fault, Fault::StallStream("BTCUSDT".into(), stream, Which::All));
        }
    }

    #[test]
    fn every_fault_works_by_name_alone_and_is_in_the_help_and_the_manual() {
        for (name, ..) in FAULTS {
            parse(name).unwrap();
            assert!(super::super::HELP.contains(name), "{name}");
            assert!(include_str!("../../../../docs/simulators.md").contains(&format!("`{name}`")), "{name}");
        }
    }

    #[test]
    fn mistakes_are_explained() {
        for (text, hint) in [
            ("gap", "choose from disconnect"),
            ("lag,symbol=BTCUSDT", "it takes on, seconds, at, every"),
            ("lag,300", "KEY=VALUE"),
            ("lag,seconds=nan", "number of seconds"),
            ("close,every=0", "more than 0"),
            ("refuse-rest,status=200", "400 to 599"),
        ] {
            assert!(parse(text).unwrap_err().contains(hint), "{text}");
        }
    }
}
