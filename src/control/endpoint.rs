//! Claims a Unix socket's path: for one live process, with the right access, whatever a crash left there.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use rustix::io::Errno;
use rustix::process::{getegid, getgroups};
use rustix::thread::{CapabilitySet, capabilities};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::writable;

/// Who may connect.
#[derive(Clone, Copy, Debug)]
pub struct EndpointOptions {
    /// The socket file's permission bits. Connecting needs write permission.
    pub mode: u32,
    /// The socket file's group, if not the process's.
    pub group_id: Option<u32>,
}

impl Default for EndpointOptions {
    fn default() -> Self {
        Self { mode: 0o600, group_id: None }
    }
}

/// Ownership of a socket's path, which is removed on drop.
///
/// A lock on `PATH.lock` decides the owner. The kernel releases it on any death, so nothing needs cleaning up.
#[derive(Debug)]
pub struct Endpoint {
    path: PathBuf,
    options: EndpointOptions,
    lock: File,
    /// The socket file's device and inode, once bound.
    identity: Option<(u64, u64)>,
}

impl Endpoint {
    /// Takes the path, or says who has it. Nobody can connect until [`listen`](Self::listen).
    pub fn claim(path: &Path, options: EndpointOptions) -> anyhow::Result<Self> {
        check_length(path)?;
        let lock = lock(path, options)?;
        Ok(Self { path: path.to_owned(), options, lock, identity: None })
    }

    /// Fails as [`claim`](Self::claim) and [`listen`](Self::listen) would once any owner had gone. Changes nothing.
    pub fn check(path: &Path, options: EndpointOptions) -> anyhow::Result<()> {
        check_length(path)?;
        // Missing folders would be made inside this one.
        let folder =
            path.ancestors().skip(1).find(|it| it.symlink_metadata().is_ok()).unwrap_or(Path::new("."));
        let lock = lock_path(path);
        writable::check_folder(folder)
            .and_then(|()| match lock.symlink_metadata() {
                Ok(found) if found.is_symlink() => Err(Errno::LOOP.into()),
                Ok(_) => writable::check_file(&lock),
                Err(_) => Ok(()),
            })
            .with_context(|| cannot_create(&lock))?;
        ensure!(path.symlink_metadata().ok().is_none_or(|it| it.file_type().is_socket()), not_a_socket(path));
        match options.group_id {
            Some(group) if !may_give_to(group, folder) => {
                Err(std::io::Error::from(Errno::PERM)).context(cannot_give(path, group))
            }
            _ => Ok(()),
        }
    }

    /// Whether the path has an owner, or had one that crashed. Trying the lock would disturb one that is starting.
    pub fn may_be_claimed(path: &Path) -> bool {
        [path, &lock_path(path)].iter().any(|path| path.try_exists().unwrap_or(true))
    }

    /// Binds and listens, without blocking. Access is set in between, so it is never wider than asked.
    pub fn listen(&mut self) -> anyhow::Result<UnixListener> {
        let (path, shown) = (&self.path, self.path.display());
        if !is_same_file(&lock_path(path), &self.lock) {
            self.lock = lock(path, self.options)?;
        }
        match fs::symlink_metadata(path) {
            Ok(found) if !found.file_type().is_socket() => bail!(not_a_socket(path)),
            Ok(_) if has_listener(path) => bail!("{}", in_use(path)),
            Ok(_) => {
                fs::remove_file(path).with_context(|| format!("cannot replace the dead socket {shown}"))?
            }
            Err(_) => {}
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        socket.bind(&SockAddr::unix(path)?).with_context(|| format!("cannot create the socket {shown}"))?;
        self.identity = identity(path);
        if let Some(group) = self.options.group_id {
            std::os::unix::fs::chown(path, None, Some(group)).with_context(|| cannot_give(path, group))?;
        }
        fs::set_permissions(path, Permissions::from_mode(self.options.mode))?;
        socket.listen(256)?;
        Ok(socket.into())
    }

    /// Whether the path still leads to our socket. A cleaner of temporary files may have removed it.
    pub fn is_intact(&self) -> bool {
        self.identity.is_some() && identity(&self.path) == self.identity
    }

    /// The socket's path.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        // Leftovers do no harm, so failing to remove them is not worth a report.
        if self.is_intact() {
            let _ = fs::remove_file(&self.path);
        }
        if is_same_file(&lock_path(&self.path), &self.lock) {
            let _ = fs::remove_file(lock_path(&self.path));
        }
    }
}

fn lock(socket: &Path, options: EndpointOptions) -> anyhow::Result<File> {
    let path = lock_path(socket);
    let advice = || cannot_create(&path);
    if let Some(folder) = path.parent() {
        let mode = if options.mode & 0o077 == 0 { 0o700 } else { 0o755 };
        create_folders(folder, mode).with_context(advice)?;
    }
    loop {
        let mut open = OpenOptions::new();
        let file = open.write(true).create(true).mode(0o600).custom_flags(libc::O_NOFOLLOW).open(&path);
        let file = file.with_context(advice)?;
        match file.try_lock() {
            Ok(()) if is_same_file(&path, &file) => return Ok(file),
            Ok(()) => {} // Its last owner removed it between our open and our lock.
            Err(TryLockError::WouldBlock) => bail!("{}", in_use(socket)),
            Err(TryLockError::Error(error)) => return Err(error).with_context(advice),
        }
    }
}

/// Those that are missing get exactly `mode`, since a strict umask would shut the socket's group out.
fn create_folders(folder: &Path, mode: u32) -> std::io::Result<()> {
    let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
    let missing = Vec::from_iter(folder.ancestors().take_while(is_missing));
    DirBuilder::new().recursive(true).mode(mode).create(folder)?;
    missing.iter().try_for_each(|folder| fs::set_permissions(folder, Permissions::from_mode(mode)))
}

fn check_length(socket: &Path) -> anyhow::Result<()> {
    ensure!(
        SockAddr::unix(socket).is_ok(),
        "the socket path {} is too long; a Unix socket's path has at most 107 bytes",
        socket.display()
    );
    Ok(())
}

/// The rule of `chown`, for a new file in `folder`. What cannot be found out is no refusal.
fn may_give_to(group: u32, folder: &Path) -> bool {
    getegid().as_raw() == group
        || getgroups().ok().is_none_or(|groups| groups.iter().any(|it| it.as_raw() == group))
        || capabilities(None).ok().is_none_or(|sets| sets.effective.contains(CapabilitySet::CHOWN))
        || folder.metadata().is_ok_and(|it| it.mode() & libc::S_ISGID != 0 && it.gid() == group)
}

fn cannot_create(lock: &Path) -> String {
    format!("cannot create {}; choose a socket path in a folder that you can write", lock.display())
}

fn not_a_socket(path: &Path) -> String {
    format!("{} exists and is not a socket; remove it or choose another path", path.display())
}

fn cannot_give(socket: &Path, group: u32) -> String {
    format!("cannot give {} to group {group}; this user must be a member", socket.display())
}

fn in_use(socket: &Path) -> String {
    format!("another process is already serving {}; stop it, or choose another socket path", socket.display())
}

/// Guards against an owner whose lock file was removed under it.
fn has_listener(path: &Path) -> bool {
    let connect =
        || Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?.connect(&SockAddr::unix(path)?);
    connect().map_or_else(|error| error.kind() == ErrorKind::WouldBlock, |()| true)
}

fn lock_path(socket: &Path) -> PathBuf {
    socket.with_added_extension("lock")
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::symlink_metadata(path).ok().map(|found| (found.dev(), found.ino()))
}

fn is_same_file(path: &Path, file: &File) -> bool {
    file.metadata().is_ok_and(|open| identity(path) == Some((open.dev(), open.ino())))
}
