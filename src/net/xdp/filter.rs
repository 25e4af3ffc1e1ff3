//! The XDP program that picks out our datagrams. It is assembled here, so that building needs no BPF compiler.

use std::io;
use std::net::SocketAddrV4;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use super::assembler::{Assembler, Condition, Register, Width};
use super::bpf::{Hook, Instruction, Map, MapKind, Program};
use super::frame::{self, ETHERNET_BYTES, IP_BYTES, UDP_BYTES};
use super::queue::MAX_FRAME_BYTES;

/// An address, a port and two zeros, as they lie in a frame.
const FLOW_KEY_BYTES: usize = 8;
const XDP_PASS: i32 = 2;
const MAP_LOOKUP_ELEM: i32 = 1;
const REDIRECT_MAP: i32 = 51;

pub struct Filter {
    program: Program,
    /// Each has 1 if its next datagram is to be left to the kernel, and else 0.
    flows: Map<FLOW_KEY_BYTES>,
    /// By queue number.
    sockets: Map<4>,
}

impl Filter {
    pub fn load(flow_count: usize, vlan: Option<u16>, queue_count: u32) -> io::Result<Self> {
        let flows = Map::new(MapKind::Hash, flow_count as u32)?;
        let sockets = Map::new(MapKind::XdpSockets, queue_count)?;
        Ok(Self { program: Program::load(&assemble(flows.fd(), sockets.fd(), vlan))?, flows, sockets })
    }

    pub fn take(&self, destination: SocketAddrV4, pass_next: bool) -> io::Result<()> {
        self.flows.insert(flow_key(destination), pass_next.into())
    }

    pub fn attach(&self, interface_index: u32, hook: Hook) -> io::Result<OwnedFd> {
        self.program.attach(interface_index, hook)
    }

    /// From now on, our datagrams on this queue go to `socket`.
    pub fn redirect(&self, queue: u32, socket: &impl AsRawFd) -> io::Result<()> {
        self.sockets.insert(queue.to_ne_bytes(), socket.as_raw_fd() as u32)
    }
}

fn flow_key(destination: SocketAddrV4) -> [u8; FLOW_KEY_BYTES] {
    let ([a, b, c, d], [high, low]) = (destination.ip().octets(), destination.port().to_be_bytes());
    [a, b, c, d, high, low, 0, 0]
}

/// Every test that fails passes the frame on to the kernel.
fn assemble(flows: RawFd, sockets: RawFd, vlan: Option<u16>) -> Vec<Instruction> {
    use Register::{R0, R1, R2, R3, R4, R5, R6, R7, Stack};
    use {Condition::*, Width::*};
    // Fields of the kernel's `xdp_md`.
    const DATA: i16 = 0;
    const DATA_END: i16 = 4;
    const RX_QUEUE_INDEX: i16 = 16;
    // Places in a frame. `start` moves up by each VLAN tag, so these hold with tags too.
    const ETHER_TYPE: i16 = ETHERNET_BYTES as i16 - 2;
    const IP: i16 = ETHERNET_BYTES as i16;
    const UDP: i16 = IP + IP_BYTES as i16;
    const HEADER_BYTES: i32 = UDP as i32 + UDP_BYTES as i32;
    let (start, end, limit, field, context, vlan_id) = (R2, R3, R4, R5, R6, R7);
    let on_wire = |value: u16| i32::from(value.to_be());

    let mut code = Assembler::default();
    let [untagged, redirect, pass] = [(); _].map(|()| code.new_label());
    let require_headers = |code: &mut Assembler| {
        code.copy(limit, start).add(limit, HEADER_BYTES).jump_if_register(limit, Above, end, pass);
        code.load(Half, field, start, ETHER_TYPE);
    };

    code.copy(context, R1).load(Word, start, context, DATA).load(Word, end, context, DATA_END);
    code.copy(limit, start).add(limit, MAX_FRAME_BYTES as i32).jump_if_register(end, Above, limit, pass);
    require_headers(&mut code);

    // A frame with no tag counts as ours, because the NIC may have taken the tag off.
    code.set(vlan_id, on_wire(vlan.unwrap_or_default()));
    for _ in 0..frame::MAX_VLAN_TAGS {
        let tagged = code.new_label();
        for tag_type in frame::VLAN_TYPES {
            code.jump_if(field, Equal, on_wire(tag_type), tagged);
        }
        code.jump(untagged).place(tagged);
        code.load(Half, vlan_id, start, ETHER_TYPE + 2).and(vlan_id, on_wire(0x0fff));
        require_headers(code.add(start, frame::VLAN_TAG_BYTES as i32));
    }
    code.place(untagged).jump_if(field, NotEqual, on_wire(frame::IPV4_TYPE), pass);
    if let Some(id) = vlan {
        code.jump_if(vlan_id, NotEqual, on_wire(id), pass);
    }

    code.load(Byte, field, start, IP).jump_if(field, NotEqual, frame::IPV4_NO_OPTIONS.into(), pass);
    code.load(Half, field, start, IP + 6).jump_if(field, HasAnyOf, on_wire(frame::FRAGMENT_BITS), pass);
    code.load(Byte, field, start, IP + 9).jump_if(field, NotEqual, frame::UDP_PROTOCOL.into(), pass);

    let key = -(FLOW_KEY_BYTES as i16);
    code.load(Word, field, start, IP + 16).store(Word, Stack, key, field);
    code.load(Half, field, start, UDP + 2).store(Half, Stack, key + 4, field);
    code.set(field, 0).store(Half, Stack, key + 6, field);
    code.set_map(R1, flows).copy(R2, Stack).add(R2, key.into()).call(MAP_LOOKUP_ELEM);
    code.jump_if(R0, Equal, 0, pass);

    // A datagram that is to be left to the kernel clears the flow's mark.
    code.load(Word, field, R0, 0).jump_if(field, Equal, 0, redirect);
    code.set(field, 0).store(Word, R0, 0, field).jump(pass);

    // The third argument is the verdict for a queue that has no socket.
    code.place(redirect).set_map(R1, sockets).load(Word, R2, context, RX_QUEUE_INDEX).set(R3, XDP_PASS);
    code.call(REDIRECT_MAP).exit();

    code.place(pass).set(R0, XDP_PASS).exit();
    code.finish()
}
