use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, ProtocolVersion, RootCertStore, StreamOwned};
use tungstenite::client::IntoClientRequest;

use super::*;

fn connect(simulator: &Simulator) -> StreamOwned<ClientConnection, TcpStream> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(simulator.ca_file()).unwrap()).unwrap();
    let config = ClientConfig::builder_with_provider(crate::net::crypto_provider());
    let config = config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let tls = ClientConnection::new(Arc::new(config.with_no_client_auth()), simulator.address().ip().into());
    let tcp = TcpStream::connect(simulator.address()).unwrap();
    tcp.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    StreamOwned::new(tls.unwrap(), tcp)
}

#[test]
fn a_running_market_ends_at_the_truth_over_both_tls_versions() {
    for (tls12, version) in [(false, ProtocolVersion::TLSv1_3), (true, ProtocolVersion::TLSv1_2)] {
        let simulator = Simulator::start(Options { tls12, ..Options::default() }).unwrap();
        let mut request = format!("{}/ws/btcusdt@depth", simulator.ws_url()).into_client_request().unwrap();
        request.headers_mut().insert("X-MBX-APIKEY", API_KEY.parse().unwrap());
        let (mut socket, _) = tungstenite::client(request, connect(&simulator)).unwrap();
        assert_eq!(socket.get_ref().conn.protocol_version(), Some(version));

        let (_, mut last_id) = diff_ids(&socket.read().unwrap());
        simulator.pause();
        simulator.advance(100);
        let truth = simulator.truth("btcusdt");
        while last_id < truth.update_id {
            let (first, last) = diff_ids(&socket.read().unwrap());
            assert_eq!(first, std::mem::replace(&mut last_id, last) + 1);
        }

        let (mut rest, mut reply) = (connect(&simulator), String::new());
        rest.write_all(b"GET /api/v3/depth?symbol=BTCUSDT&limit=500 HTTP/1.1\r\nConnection: close\r\n\r\n")
            .unwrap();
        rest.read_to_string(&mut reply).unwrap();
        assert!(reply.ends_with(&depth_json(&truth)));

        simulator.inject(Fault::Disconnect(Which::All)).unwrap();
        assert!(socket.read().is_err());
        let stats = simulator.stats();
        assert_eq!((stats.connections, stats.violations), (vec![], vec![]));
    }
}

#[test]
fn changes_merge_into_the_configuration() {
    let simulator = Simulator::start(Options::default()).unwrap();
    let yaml = simulator
        .config_with(json!({"binance": {"lines": 2, "api_key": null}, "logging": {"level": "DEBUG"}}));
    let config: Value = serde_saphyr::from_str(&yaml).unwrap();
    assert_eq!(config["binance"]["symbols"], json!(["btcusdt", "ethusdt", "solusdt"]));
    assert_eq!((&config["binance"]["lines"], &config["logging"]["level"]), (&json!(2), &json!("DEBUG")));
    assert!(!yaml.contains("api_key"));
}
