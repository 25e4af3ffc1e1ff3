//! Counts what the kernel dropped. It does so on a thread of its own, which spares the hot one the system calls.

use std::net::UdpSocket;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::Background;
use crate::market::counters::{CounterSet, counter_set};
use crate::net::udp;
use crate::net::xdp::{Queue, QueueSocket};
use crate::shm::{CounterBlock, CounterTable};

const INTERVAL: Duration = Duration::from_millis(200);

counter_set! {
    struct SocketDrops("starbase_") {
        /// Datagrams that the kernel dropped because the socket's buffer was full.
        kernel_drops: total,
    }
}

counter_set! {
    struct QueueDrops("starbase_xdp_") {
        /// Frames that the kernel dropped because the queue's AF_XDP ring had no room.
        drops: total,
        /// Times that the kernel found no free frame. In zero-copy mode the NIC then drops, and counts that itself.
        fill_ring_empty: total,
    }
}

#[derive(Default)]
pub(super) struct DropMonitor(Vec<MonitoredSocket>);

struct MonitoredSocket {
    socket: Socket,
    name: String,
    block: CounterBlock,
    total: u64,
}

enum Socket {
    /// One stream's sockets, each with the kernel's count as it was last read.
    Udp(Vec<(Arc<UdpSocket>, u32)>),
    Xdp {
        socket: QueueSocket,
        is_zero_copy: bool,
    },
}

impl DropMonitor {
    /// `labels` are the channel, the side and the stream.
    pub fn add_stream(
        &mut self,
        sockets: impl Iterator<Item = Arc<UdpSocket>>,
        labels: [&str; 3],
        table: &CounterTable,
    ) -> anyhow::Result<()> {
        let [channel, side, stream] = labels;
        let block =
            table.add(SocketDrops::SPECS, &[("channel", channel), ("side", side), ("stream", stream)])?;
        let name = format!("{channel}: {stream} {side}");
        let sockets = sockets.map(|udp| (udp, 0)).collect();
        self.0.push(MonitoredSocket { socket: Socket::Udp(sockets), name, block, total: 0 });
        Ok(())
    }

    /// `interface` is given if there are several.
    pub fn add_queue(
        &mut self,
        queue: &Queue,
        number: usize,
        interface: Option<&str>,
        table: &CounterTable,
    ) -> anyhow::Result<()> {
        let number = number.to_string();
        let labels = interface.map(|name| ("interface", name)).into_iter().chain([("queue", &*number)]);
        let block = table.add(QueueDrops::SPECS, &Vec::from_iter(labels))?;
        self.0.push(MonitoredSocket {
            socket: Socket::Xdp { socket: queue.socket(), is_zero_copy: queue.is_zero_copy() },
            name: format!(
                "AF_XDP queue {number}{}",
                interface.map(|name| format!(" of {name}")).unwrap_or_default()
            ),
            block,
            total: 0,
        });
        Ok(())
    }

    pub fn start(mut self, background: &Background) -> anyhow::Result<()> {
        let stop_signal = background.clone();
        background.spawn("starbase-drops", move || {
            while stop_signal.sleep(INTERVAL) {
                self.0.iter_mut().for_each(MonitoredSocket::poll);
            }
        })
    }
}

impl MonitoredSocket {
    fn poll(&mut self) {
        let total = match &mut self.socket {
            Socket::Udp(sockets) => {
                let mut kernel_drops = self.total;
                for (udp, last) in sockets {
                    let drops = udp::drops(udp).unwrap_or(*last);
                    // The kernel's count is 32 bits wide, and wraps.
                    kernel_drops += u64::from(drops.wrapping_sub(std::mem::replace(last, drops)));
                }
                self.block.store(SocketDrops { kernel_drops }.values());
                kernel_drops
            }
            Socket::Xdp { socket, is_zero_copy } => {
                let Ok(drops) = socket.drops() else { return };
                self.block.store(
                    QueueDrops { drops: drops.frames, fill_ring_empty: drops.fill_ring_empty }.values(),
                );
                if *is_zero_copy { drops.frames + drops.fill_ring_empty } else { drops.frames }
            }
        };
        if std::mem::replace(&mut self.total, total).checked_ilog10() != total.checked_ilog10() {
            let name = &self.name;
            if let Socket::Xdp { is_zero_copy: true, .. } = self.socket {
                log::warn!(
                    "{name}: out of frames {total} times, so the NIC may have dropped; raise engine.receive_buffer_bytes"
                );
            } else {
                log::warn!(
                    "{name}: the kernel has dropped {total} datagrams; raise engine.receive_buffer_bytes"
                );
            }
        }
    }
}
