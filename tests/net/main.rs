//! The network layer against tungstenite and rustls, in memory and on loopback.

mod connect;
mod frames;
mod model;
mod rest;
mod server;
mod sockets;
mod tls;
