//! Which certificate authorities to believe.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{CipherSuite, RootCertStore};

pub(super) const CERTIFICATE_REMEDY: &str =
    "check the host name and this machine's clock, and for a private authority set ca_file";

/// Many times a whole system bundle.
const MAX_CA_FILE_BYTES: u64 = 16 << 20;

/// The roots that servers are verified against. Verification cannot be turned off.
#[derive(Clone)]
pub struct Trust {
    roots: Arc<[CertificateDer<'static>]>,
}

/// No usable roots.
#[derive(Debug, thiserror::Error)]
pub enum TrustError {
    /// The CA file could not be used.
    #[error("cannot use the CA file {}: {reason}", path.display())]
    CaFile {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The system has no roots and no file was given.
    #[error("this system has no root certificates: install ca-certificates, or set ca_file")]
    NoRoots,
}

impl Trust {
    /// The system's roots, and those in a PEM file if one is given.
    pub fn load(ca_file: Option<&Path>) -> Result<Self, TrustError> {
        let mut roots = match ca_file {
            Some(path) => {
                read_ca_file(path).map_err(|reason| TrustError::CaFile { path: path.into(), reason })?
            }
            None => Vec::new(),
        };
        roots.extend(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() { Err(TrustError::NoRoots) } else { Ok(Self { roots: roots.into() }) }
    }

    /// This root and no other.
    #[cfg(feature = "internals")]
    pub fn only(root: CertificateDer<'static>) -> Self {
        Self { roots: [root].into() }
    }

    pub(super) fn roots(&self) -> &[CertificateDer<'static>] {
        &self.roots
    }
}

/// ring, offering AES-128-GCM first: it is the quickest to open wherever the processor has AES.
pub fn crypto_provider() -> Arc<CryptoProvider> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange; market data is public")]
    let mut provider = ring::default_provider();
    provider.cipher_suites.sort_by_key(|suite| suite.suite() != CipherSuite::TLS13_AES_128_GCM_SHA256);
    Arc::new(provider)
}

fn read_ca_file(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let mut pem = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_CA_FILE_BYTES + 1).read_to_end(&mut pem))
        .map_err(|error| error.to_string())?;
    if pem.len() as u64 > MAX_CA_FILE_BYTES {
        return Err(format!("it is over the limit of {MAX_CA_FILE_BYTES} bytes"));
    }
    let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem);
    let roots: Vec<_> = CertificateDer::pem_slice_iter(pem)
        .collect::<Result<_, _>>()
        .map_err(|error| format!("it is not valid PEM ({error})"))?;
    if roots.is_empty() {
        return Err(
            "it has no `-----BEGIN CERTIFICATE-----` block; convert DER with `openssl x509 -inform der`"
                .into(),
        );
    }
    for (index, root) in roots.iter().enumerate() {
        RootCertStore::empty()
            .add(root.clone())
            .map_err(|error| format!("certificate {}: {error}", index + 1))?;
    }
    Ok(roots)
}
