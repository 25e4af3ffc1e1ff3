//! Whether a file could be written, found out without creating or opening it.

use std::io::{self, ErrorKind};
use std::path::Path;

use rustix::fs::{Access, AtFlags, CWD, accessat, statfs};
use rustix::io::Errno;

/// Fails as opening it for writing, and creating it if need be, would.
pub fn check_file(path: &Path) -> io::Result<()> {
    match path.metadata() {
        Ok(found) if found.is_dir() => Err(Errno::ISDIR.into()),
        Ok(_) => Ok(accessat(CWD, path, Access::WRITE_OK, AtFlags::EACCESS)?),
        Err(error) if error.kind() == ErrorKind::NotFound => check_folder(path.parent().unwrap_or(path)),
        Err(error) => Err(error),
    }
}

/// Fails as creating something in it would.
pub fn check_folder(folder: &Path) -> io::Result<()> {
    // The dot makes an empty path the current folder, and a file an error.
    let folder = folder.join(".");
    accessat(CWD, &folder, Access::WRITE_OK | Access::EXEC_OK, AtFlags::EACCESS)?;
    // Root passes the test of permissions in these, and still can create nothing.
    match statfs(&folder)?.f_type {
        kind if kind == libc::PROC_SUPER_MAGIC as rustix::fs::FsWord => Err(Errno::NOENT.into()),
        kind if kind == libc::SYSFS_MAGIC as rustix::fs::FsWord => Err(Errno::ACCESS.into()),
        _ => Ok(()),
    }
}
