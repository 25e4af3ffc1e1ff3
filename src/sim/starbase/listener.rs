//! The order gateway's TCP sockets.

use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Context;
use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry, Token};

use super::exchange::Exchange;
use super::gateway::ConnectionId;

const MAX_CONNECTIONS: usize = 64;

pub(super) struct Listener {
    pub address: SocketAddr,
    socket: TcpListener,
    registry: Registry,
    clients: Vec<Client>,
}

struct Client {
    id: ConnectionId,
    socket: TcpStream,
    unwritten: Vec<u8>,
}

impl Listener {
    pub fn open(port: u16, registry: &Registry) -> anyhow::Result<Self> {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        let mut socket = TcpListener::bind(address)
            .with_context(|| format!("cannot bind TCP {address}; choose another port"))?;
        registry.register(&mut socket, Token(0), Interest::READABLE)?;
        Ok(Self {
            address: socket.local_addr()?,
            socket,
            registry: registry.try_clone()?,
            clients: Vec::new(),
        })
    }

    /// Takes in new connections, and carries out the requests that have come.
    pub fn receive(&mut self, exchange: &mut Exchange) {
        if let Ok((mut socket, _)) = self.socket.accept()
            && self.clients.len() < MAX_CONNECTIONS
            && socket.set_nodelay(true).is_ok()
            && self.registry.register(&mut socket, Token(0), Interest::READABLE).is_ok()
        {
            self.clients.push(Client { id: exchange.connect(), socket, unwritten: Vec::new() });
        }
        self.keep_if(exchange, Client::read);
    }

    pub fn send(&mut self, exchange: &mut Exchange) {
        self.keep_if(exchange, Client::write);
    }

    fn keep_if(&mut self, exchange: &mut Exchange, is_alive: fn(&mut Client, &mut Exchange) -> bool) {
        for client in self.clients.extract_if(.., |client| !is_alive(client, exchange)).collect::<Vec<_>>() {
            exchange.disconnect(client.id);
        }
    }
}

impl Client {
    fn read(&mut self, exchange: &mut Exchange) -> bool {
        let mut bytes = [0; 8192];
        match self.socket.read(&mut bytes) {
            Ok(0) => false,
            Ok(count) => {
                exchange.receive(self.id, &bytes[..count]);
                true
            }
            Err(error) => is_transient(error.kind()),
        }
    }

    fn write(&mut self, exchange: &mut Exchange) -> bool {
        if self.unwritten.is_empty() {
            let Some(output) = exchange.take_output(self.id) else { return false };
            self.unwritten = output;
        }
        self.unwritten.is_empty()
            || match self.socket.write(&self.unwritten) {
                Ok(count) => {
                    self.unwritten.drain(..count);
                    true
                }
                Err(error) => is_transient(error.kind()),
            }
    }
}

fn is_transient(error: ErrorKind) -> bool {
    matches!(error, ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
