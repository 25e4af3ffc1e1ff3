//! A private folder for an embedded media driver's files.
//!
//! They are tens of megabytes of memory, and outlive a kill. So the folders are numbered and locked, and the
//! next bridge to start takes over a dead one's.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

const PARENT: &str = "/dev/shm";
const MAX_FOLDERS: usize = 1024;

/// It is removed on drop.
#[derive(Debug)]
pub(super) struct DriverFolder {
    path: PathBuf,
    _lock: File,
}

impl DriverFolder {
    pub fn claim() -> anyhow::Result<Self> {
        let user = rustix::process::geteuid().as_raw();
        for number in 0..MAX_FOLDERS {
            let path = Path::new(PARENT).join(format!("spinfeed-aeron-{user}-{number}"));
            let failure =
                || format!("cannot create {}; use a running driver, with --aeron-dir", path.display());
            if let Some(lock) = lock(&path, user).with_context(failure)? {
                return Ok(Self { path, _lock: lock });
            }
        }
        bail!("{PARENT} has no free folder for a media driver; use a running one, with --aeron-dir")
    }

    /// The driver deletes and creates its own directory, so that lies one level down.
    pub fn driver_dir(&self) -> PathBuf {
        self.path.join("driver")
    }
}

impl Drop for DriverFolder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}

/// `None` if the folder is in use, or is anything but this user's own.
fn lock(path: &Path, user: u32) -> io::Result<Option<File>> {
    match DirBuilder::new().mode(0o700).create(path) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    let own = || {
        let found = path.symlink_metadata().ok()?;
        (found.is_dir() && found.uid() == user && found.mode() & 0o077 == 0).then(|| found.ino())
    };
    let Some(folder) = own().and_then(|_| File::open(path).ok()) else { return Ok(None) };
    match folder.try_lock() {
        // Its last owner may have removed it meanwhile.
        Ok(()) => Ok((own() == Some(folder.metadata()?.ino())).then_some(folder)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}
