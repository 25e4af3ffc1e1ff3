//! What only a system call can tell of an interface, or do to it.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

/// A name and its closing NUL.
type Name = [u8; libc::IFNAMSIZ];

/// What a device can stamp.
pub(super) struct TimestampSupport {
    /// Some stamp only PTP's own.
    pub stamps_every_packet: bool,
    /// The N of /dev/ptpN.
    pub clock_index: Option<u32>,
}

/// The interface that has this address.
pub fn with_address(wanted: IpAddr) -> Option<String> {
    let (mut list, mut found) = (std::ptr::null_mut(), None);
    // SAFETY: on success the call sets `list` to a chain that stays valid until it is freed below. Each entry's
    // name is a C string, and its address is null or of the type that its family names.
    unsafe {
        if libc::getifaddrs(&raw mut list) != 0 {
            return None;
        }
        for entry in std::iter::successors(list.as_ref(), |entry| entry.ifa_next.as_ref()) {
            let address = entry.ifa_addr;
            let address = match address.as_ref().map(|address| address.sa_family.into()) {
                Some(libc::AF_INET) => {
                    IpAddr::from((*address.cast::<libc::sockaddr_in>()).sin_addr.s_addr.to_ne_bytes())
                }
                Some(libc::AF_INET6) => {
                    IpAddr::from((*address.cast::<libc::sockaddr_in6>()).sin6_addr.s6_addr)
                }
                _ => continue,
            };
            if address == wanted {
                // An alias is named like `eth0:1`.
                found = CStr::from_ptr(entry.ifa_name).to_string_lossy().split(':').next().map(String::from);
            }
        }
        libc::freeifaddrs(list);
    }
    found
}

/// A VLAN interface's parent and id. Any other interface gives an error.
pub(super) fn vlan(interface: &str) -> io::Result<(String, u16)> {
    const SIOCGIFVLAN: libc::c_ulong = 0x8982;
    const GET_VLAN_REALDEV_NAME: i32 = 8;
    const GET_VLAN_VID: i32 = 9;

    /// The kernel's `vlan_ioctl_args`.
    #[repr(C)]
    struct Request {
        command: i32,
        interface: Name,
        padding: [u8; 8],
        answer: [u8; 24],
        priority: i32,
    }

    let ask = |command| {
        let mut request =
            Request { command, interface: name(interface)?, padding: [0; _], answer: [0; _], priority: 0 };
        // SAFETY: this is the request's type, and any bytes are valid in it.
        unsafe { ioctl(SIOCGIFVLAN, &mut request) }.map(|()| request.answer)
    };
    let (parent, [a, b, c, d, ..]) = (ask(GET_VLAN_REALDEV_NAME)?, ask(GET_VLAN_VID)?);
    let parent = CStr::from_bytes_until_nul(&parent).map_err(io::Error::other)?.to_string_lossy();
    Ok((parent.into_owned(), i32::from_ne_bytes([a, b, c, d]) as u16))
}

/// Queues that only receive, and those that also send.
pub(super) fn receive_queues(device: &str) -> io::Result<u32> {
    const ETHTOOL_GCHANNELS: u32 = 0x3c;
    let mut channels = [ETHTOOL_GCHANNELS, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `ethtool_channels` is nine 32-bit numbers.
    unsafe { device_ioctl(libc::SIOCETHTOOL, device, &mut channels) }?;
    let [.., receive_only, _, _, combined] = channels;
    Ok(receive_only + combined)
}

pub(super) fn receive_ring_slots(device: &str) -> io::Result<u32> {
    const ETHTOOL_GRINGPARAM: u32 = 0x10;
    let mut rings = [ETHTOOL_GRINGPARAM, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `ethtool_ringparam` is nine 32-bit numbers.
    unsafe { device_ioctl(libc::SIOCETHTOOL, device, &mut rings) }?;
    let [.., receive, _, _, _] = rings;
    Ok(receive)
}

pub(super) fn strips_vlan_tags(device: &str) -> io::Result<bool> {
    const ETHTOOL_GFLAGS: u32 = 0x25;
    const ETH_FLAG_RXVLAN: u32 = 1 << 8;
    let mut flags = [ETHTOOL_GFLAGS, 0];
    // SAFETY: `ethtool_value` is two 32-bit numbers.
    unsafe { device_ioctl(libc::SIOCETHTOOL, device, &mut flags) }?;
    Ok(flags[1] & ETH_FLAG_RXVLAN != 0)
}

pub(super) fn timestamp_support(device: &str) -> io::Result<TimestampSupport> {
    const ETHTOOL_GET_TS_INFO: u32 = 0x41;
    let mut info = [ETHTOOL_GET_TS_INFO, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    // SAFETY: `ethtool_ts_info` is eleven 32-bit numbers.
    unsafe { device_ioctl(libc::SIOCETHTOOL, device, &mut info) }?;
    let [_, abilities, clock_index, .., filters, _, _, _] = info;
    Ok(TimestampSupport {
        stamps_every_packet: abilities & libc::SOF_TIMESTAMPING_RX_HARDWARE != 0
            && filters & 1 << libc::HWTSTAMP_FILTER_ALL != 0,
        clock_index: clock_index.cast_signed().try_into().ok(),
    })
}

/// Has the device stamp every packet that it receives. What it stamps as it sends is ptp4l's affair, and stays.
pub(super) fn stamp_every_packet(device: &str) -> io::Result<()> {
    const EVERY_PACKET: i32 = libc::HWTSTAMP_FILTER_ALL as i32;
    let mut config = libc::hwtstamp_config { flags: 0, tx_type: 0, rx_filter: 0 };
    // SAFETY: both requests take a `hwtstamp_config`. A driver that cannot answer the first leaves the zeros.
    unsafe {
        if device_ioctl(libc::SIOCGHWTSTAMP, device, &mut config).is_ok() && config.rx_filter == EVERY_PACKET
        {
            return Ok(());
        }
        config.rx_filter = EVERY_PACKET;
        device_ioctl(libc::SIOCSHWTSTAMP, device, &mut config)
    }
}

/// # Safety
/// `request` must take an `ifreq` that points to a `T`, in which any bytes are valid.
unsafe fn device_ioctl<T>(request: libc::c_ulong, device: &str, data: &mut T) -> io::Result<()> {
    // SAFETY: `ifreq` is integers and pointers, for which zero is valid.
    let mut header: libc::ifreq = unsafe { std::mem::zeroed() };
    header.ifr_name = name(device)?.map(|byte| byte as libc::c_char);
    header.ifr_ifru.ifru_data = std::ptr::from_mut(data).cast();
    // SAFETY: the caller's promise, and `data` outlives the call.
    unsafe { ioctl(request, &mut header) }
}

/// # Safety
/// `request` must take a `T`, and leave it valid.
unsafe fn ioctl<T>(request: libc::c_ulong, argument: &mut T) -> io::Result<()> {
    // A socket of any family will do.
    let socket = UnixDatagram::unbound()?;
    // SAFETY: the caller's promise, and `argument` outlives the call.
    match unsafe { libc::ioctl(socket.as_raw_fd(), request as _, std::ptr::from_mut(argument)) } {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn name(interface: &str) -> io::Result<Name> {
    let mut name = Name::default();
    let room = name[..libc::IFNAMSIZ - 1].get_mut(..interface.len());
    room.ok_or(io::Error::from_raw_os_error(libc::ENODEV))?.copy_from_slice(interface.as_bytes());
    Ok(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loopback_is_found_by_its_address_and_has_no_clock() {
        assert_eq!(with_address([127, 0, 0, 1].into()).as_deref(), Some("lo"));
        assert_eq!(with_address([192, 0, 2, 77].into()), None);
        let support = timestamp_support("lo").unwrap();
        assert_eq!((support.stamps_every_packet, support.clock_index), (false, None));
        assert!(vlan("lo").is_err());
    }
}
