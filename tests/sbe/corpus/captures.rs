//! Traffic recorded from venues.

use std::fs;

use serde_json::Value;

use super::{schema_path, vectors};
use crate::codec::line_of;
use crate::support::{repository, shared};
use crate::tool::sbe;

/// How a capture's name starts, its schema, and its framing as docs/sbe.md gives it.
const VENUES: [(&str, &str, &str); 5] = [
    (
        "Cme_Mdp3",
        "cme-mdp3-v9-templates_FixBinary.xml",
        "--packet-header 12 --length-prefix u16le --length-inclusive",
    ),
    ("Cme_iLink3", "cme-ilink3-v5.xml", "--length-prefix u16le --length-inclusive --prefix-size 4"),
    ("B3", "b3-umdf-1.8.xml", "--packet-header 16 --length-prefix u16le --length-inclusive --prefix-size 4"),
    ("Coinbase", "coinbase-md-1.2.xml", "--packet-header 24 --length-prefix u16le --prefix-size 0"),
    ("Memx", "memx-memoir-depth-1.3.xml", "--packet-header 20 --length-prefix u16be"),
];

#[test]
#[ignore = "needs ../shared"]
fn every_packet_capture_decodes_to_its_messages() {
    let (vectors, manual) = (vectors(), fs::read_to_string(repository("docs/sbe.md")).unwrap());
    let files: Vec<_> = fs::read_dir(shared("data/sbe/captures/pcap")).unwrap().map(Result::unwrap).collect();
    assert_eq!(files.len(), 29);
    for file in files {
        let name = file.file_name().into_string().unwrap();
        let (_, schema, flags) = VENUES.iter().find(|(venue, ..)| name.starts_with(venue)).unwrap();
        assert!(manual.contains(flags), "docs/sbe.md lacks `{flags}`");
        let run = sbe(
            &format!("decode --framing pcap {flags}"),
            &schema_path(schema),
            fs::read(file.path()).unwrap(),
        );
        let mut lines = run.lines();
        // This capture stops in the middle of a message.
        let is_cut = name.contains("QuoteCancelAck");
        if is_cut {
            assert!(lines.pop().unwrap()["error"].as_str().unwrap().contains("cut short"));
        }
        run.exited(is_cut.into());
        let expected: Vec<_> =
            vectors[*schema].iter().filter(|vector| vector["origin"] == *name).map(line_of).collect();
        assert!(!expected.is_empty() && lines == expected, "{name}: {lines:#?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn real_starbase_bytes_decode_and_encode_back() {
    let folder = shared("data/starbase/real-bytes");
    let listing = fs::read_to_string(folder.join("decoded.txt")).unwrap();
    let mut compared = 0;
    for file in fs::read_dir(&folder).unwrap().map(Result::unwrap) {
        let name = file.file_name().into_string().unwrap();
        // These three have layouts from before release 1.0, which only the schema of that time describes.
        let is_early = ["udp-AskPut.bin", "udp-BidPut.bin", "udp-Instrument.bin"].contains(&name.as_str());
        let (framing, schema) = match &name[..3] {
            "udp" if is_early => {
                ("udp", shared("data/starbase/schemas/Coinbase.Deribit.MarketDataApi.Sbe.v0.1.xml"))
            }
            "udp" => ("udp", repository("config/schemas/starbase-market-data.xml")),
            "tcp" => ("tcp", repository("config/schemas/starbase-orders.xml")),
            _ => continue,
        };
        let bytes = fs::read(file.path()).unwrap();
        let decoded = sbe(&format!("decode --framing starbase-{framing}"), &schema, &bytes).exited(0);
        let (lines, listed) =
            (decoded.lines(), Vec::from_iter(listing.lines().filter(|line| line.starts_with(&name))));
        assert_eq!(lines.len(), listed.len(), "{name}");
        for (line, listed) in lines.iter().zip(listed) {
            compared += compare_integers(line, listed);
        }
        let encoded = sbe(&format!("encode --framing starbase-{framing}"), &schema, decoded.stdout).exited(0);
        assert_eq!(encoded.stdout, bytes, "{name}");
    }
    assert!(compared > 200, "{compared}");
}

/// Holds the header's and the root's integers against a listing's `name=value` words. Returns how many there were.
fn compare_integers(line: &Value, listed: &str) -> usize {
    let [header, fields] = ["header", "fields"].map(|part| line[part].as_object().unwrap());
    let words = listed.split_whitespace().filter_map(|word| word.split_once('='));
    let pairs = words.filter_map(|(name, value)| {
        let own = match name {
            "seq" => header.get("seqNum").or(header.get("sequenceNumber")),
            "sendTime" => header.get("sendTimeNs"),
            "lastProcessed" => header.get("lastProcessedSeqNo"),
            "channel" => header.get("channelId"),
            "sendingTime" | "transactTime" => header.get(name),
            _ => fields.get(name),
        };
        Some((name, own?.as_i64()?, value.parse::<i64>().ok()?))
    });
    pairs.inspect(|(name, own, value)| assert_eq!(own, value, "{name} in {listed}")).count()
}
