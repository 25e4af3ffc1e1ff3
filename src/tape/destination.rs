//! Names and creates output files, and never replaces one unasked.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

/// Where output goes.
#[derive(Clone, Debug)]
pub enum Destination {
    /// One file of this name.
    Single {
        /// The name.
        path: PathBuf,
        /// Whether a file that is already there may be replaced.
        force: bool,
    },
    /// `day.tape` stands for `day.000001.tape`, `day.000002.tape` and so on, after the highest that exists.
    Numbered(PathBuf),
}

impl Destination {
    /// Refuses now what [`create`](Self::create) is sure to refuse.
    pub fn check(&self) -> anyhow::Result<()> {
        let (Self::Single { path, .. } | Self::Numbered(path)) = self;
        let shown = path.display();
        ensure!(path.file_name().is_some() && !path.is_dir(), "{shown} is a folder; give a file's name");
        ensure!(folder(path).is_dir(), "cannot create {shown}: its folder does not exist");
        if matches!(self, Self::Single { force: false, .. }) && path.symlink_metadata().is_ok() {
            bail!(exists(path));
        }
        Ok(())
    }

    /// Creates the next file, and holds a lock on it so that not even `--force` replaces it while it is open.
    pub fn create(&self) -> anyhow::Result<(File, PathBuf)> {
        loop {
            let (path, force) = match self {
                Self::Single { path, force } => (path.clone(), *force),
                Self::Numbered(pattern) => (next_numbered(pattern)?, false),
            };
            let failure = || format!("cannot create {}", path.display());
            let file =
                match File::options().write(true).create(true).truncate(false).create_new(!force).open(&path)
                {
                    Err(error) if error.kind() == ErrorKind::AlreadyExists => match self {
                        Self::Single { .. } => bail!(exists(&path)),
                        Self::Numbered(_) => continue,
                    },
                    opened => opened.with_context(failure)?,
                };
            if file.metadata().with_context(failure)?.is_file() {
                // A file system without locks is no reason not to write.
                let is_busy = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
                ensure!(!is_busy, "another process is writing {}; choose another name", path.display());
                file.set_len(0).with_context(failure)?;
            }
            return Ok((file, path));
        }
    }
}

fn next_numbered(pattern: &Path) -> anyhow::Result<PathBuf> {
    let mut prefix = pattern.file_stem().unwrap_or_default().to_owned();
    prefix.push(".");
    let suffix = OsString::from_iter(pattern.extension().into_iter().flat_map(|end| [".".as_ref(), end]));
    let number_of = |name: OsString| {
        let name = name.as_encoded_bytes().strip_prefix(prefix.as_encoded_bytes())?;
        str::from_utf8(name.strip_suffix(suffix.as_encoded_bytes())?).ok()?.parse::<u64>().ok()
    };
    let entries = fs::read_dir(folder(pattern))
        .with_context(|| format!("cannot list {}", folder(pattern).display()))?;
    let highest = entries.flatten().filter_map(|entry| number_of(entry.file_name())).max().unwrap_or(0);
    let number = highest.checked_add(1).context("the files' numbers have run out; choose another name")?;
    Ok(pattern.with_file_name(OsString::from_iter([prefix, format!("{number:06}").into(), suffix])))
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn exists(path: &Path) -> String {
    format!("{} exists; choose another name, or add --force to replace it", path.display())
}
