//! Reads and writes a file that holds a patch, beside the stored policy that it applies to.

use std::fs;
use std::io;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::format1::patch;
use super::{codec, durable};
use crate::policy::Policy;

/// A whole policy that this run of the daemon has stored, so that patches of it can be stored instead
/// of later policies.
pub struct StoredBase {
    pub policy: Arc<Policy>,
    /// The header that was stored with the policy. No two stored policies have the same one.
    pub encoded_header: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct PatchFile {
    base_header_digest: [u8; 32],
    /// The header that replaces the base's.
    #[serde(with = "serde_bytes")]
    pub encoded_header: Vec<u8>,
    #[serde(with = "serde_bytes")]
    patch: Vec<u8>,
}

impl PatchFile {
    /// Returns `None` if `policy` must be stored whole.
    pub fn new(base: &StoredBase, policy: &Policy, encoded_header: &[u8]) -> Option<Self> {
        Some(Self {
            patch: patch::encode(&base.policy, policy)?,
            base_header_digest: blake3::hash(&base.encoded_header).into(),
            encoded_header: encoded_header.into(),
        })
    }

    pub fn write(&self, path: &Path) -> io::Result<()> {
        durable::replace(path, &[&codec::encode_with_digest(self)?])
    }

    /// Fails unless the file is a patch of the policy that has this header.
    pub fn read(path: &Path, base_header: &[u8]) -> io::Result<Self> {
        let file: Self = codec::verify_and_decode(&fs::read(path)?)?;
        if blake3::hash(base_header) != file.base_header_digest {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "its patch is for another policy",
            ));
        }
        Ok(file)
    }

    pub fn apply_to(&self, base: Policy) -> io::Result<Policy> {
        patch::apply(base, &self.patch)
    }
}
