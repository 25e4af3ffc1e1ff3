//! The few `bpf` system calls that one filter needs. Every object lives as long as a descriptor refers to it.

#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

const MAP_CREATE: u32 = 0;
const MAP_UPDATE_ELEM: u32 = 2;
const PROG_LOAD: u32 = 5;
const LINK_CREATE: u32 = 28;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
/// How the program appears in `ip link` and `bpftool`.
const NAME: [u8; 16] = *b"spinfeed\0\0\0\0\0\0\0\0";

/// One instruction, as the kernel takes it.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Instruction {
    pub opcode: u8,
    /// The source in the high half, and the destination in the low.
    pub registers: u8,
    pub offset: i16,
    pub immediate: i32,
}

#[derive(Clone, Copy)]
pub enum MapKind {
    Hash = 1,
    XdpSockets = 17,
}

/// Where on the receive path a program runs.
#[derive(Clone, Copy)]
pub enum Hook {
    /// In the kernel, once it has built its own buffer for the frame. Any device has this.
    Generic = 1 << 1,
    /// In the driver.
    Driver = 1 << 2,
}

/// A map from `KEY_BYTES` to a 32-bit value.
pub struct Map<const KEY_BYTES: usize>(OwnedFd);

/// A verified XDP program.
pub struct Program(OwnedFd);

/// An address that the kernel reads during one call.
#[repr(transparent)]
struct Address<'a>(u64, PhantomData<&'a ()>);

impl<const KEY_BYTES: usize> Map<KEY_BYTES> {
    pub fn new(kind: MapKind, capacity: u32) -> io::Result<Self> {
        let attributes = [kind as u32, KEY_BYTES as u32, size_of::<u32>() as u32, capacity];
        // SAFETY: these are the command's first four fields, and it returns a new descriptor.
        unsafe { create(MAP_CREATE, &attributes) }.map(Self)
    }

    pub fn insert(&self, key: [u8; KEY_BYTES], value: u32) -> io::Result<()> {
        #[repr(C)]
        struct Attributes<'a> {
            map: RawFd,
            padding: u32,
            key: Address<'a>,
            value: Address<'a>,
        }
        let attributes =
            Attributes { map: self.fd(), padding: 0, key: Address::of(&key), value: Address::of(&value) };
        // SAFETY: the layout is the command's, and the key and the value have the sizes that the map was made with.
        unsafe { call(MAP_UPDATE_ELEM, &attributes) }.map(drop)
    }

    pub fn fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

impl Program {
    pub fn load(instructions: &[Instruction]) -> io::Result<Self> {
        #[repr(C)]
        struct Attributes<'a> {
            kind: u32,
            count: u32,
            instructions: Address<'a>,
            license: Address<'a>,
            log_and_flags: [u32; 6],
            name: [u8; 16],
        }
        let attributes = Attributes {
            kind: PROG_TYPE_XDP,
            count: instructions.len() as u32,
            instructions: Address::of(instructions),
            // The filter calls no helper that asks for one.
            license: Address::of(c""),
            log_and_flags: [0; _],
            name: NAME,
        };
        // SAFETY: the layout is the command's, `count` is the slice's length, and it returns a new descriptor.
        unsafe { create(PROG_LOAD, &attributes) }.map(Self)
    }

    /// Runs on the device until the returned link is closed.
    pub fn attach(&self, interface_index: u32, hook: Hook) -> io::Result<OwnedFd> {
        let attributes = [self.0.as_raw_fd() as u32, interface_index, ATTACH_TYPE_XDP, hook as u32];
        // SAFETY: these are the command's first four fields, and it returns a new descriptor.
        unsafe { create(LINK_CREATE, &attributes) }
    }
}

impl<'a> Address<'a> {
    fn of<T: ?Sized>(value: &'a T) -> Self {
        Self(std::ptr::from_ref(value).expose_provenance() as u64, PhantomData)
    }
}

/// # Safety
/// As for [`call`], and the command must return a new descriptor.
unsafe fn create<T>(command: u32, attributes: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller's promises. Nothing else owns a new descriptor.
    unsafe { call(command, attributes).map(|fd| OwnedFd::from_raw_fd(fd)) }
}

/// # Safety
/// `attributes` must be the start of the command's member of `bpf_attr`, with no hidden padding, and the command
/// must only read it and what it points to. The kernel takes the fields that follow as zero.
unsafe fn call<T>(command: u32, attributes: &T) -> io::Result<RawFd> {
    // SAFETY: the pointer and the size describe `attributes`, which outlives the call.
    match unsafe { libc::syscall(libc::SYS_bpf, command, std::ptr::from_ref(attributes), size_of::<T>()) } {
        ..0 => Err(io::Error::last_os_error()),
        result => Ok(result as RawFd),
    }
}
