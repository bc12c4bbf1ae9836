//! Reads and writes `audit.base`, which holds the *base*: the policy that the next one is compared
//! with to compute audit events.
//!
//! The file consists of the header's length, the header as JSON, and the encoded policy. The header
//! and the policy are each followed by a digest.
//!
//! If the base is a patch of the policy in that file, only `audit.patch` is written, and the file is
//! renamed to `audit.unpatched`. An earlier release then finds no base, and not an outdated one.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::event::Event;
use crate::policy::Policy;
use crate::store::database::remove_or_warn;
use crate::store::patch_file::{PatchFile, StoredBase};
use crate::store::{codec, durable, format};

const FILE: &str = "audit.base";
const PATCH_FILE: &str = "audit.patch";
const UNPATCHED_FILE: &str = "audit.unpatched";

/// Metadata about the base policy. The field names are JSON keys in the file, and must not change.
#[derive(Serialize, Deserialize)]
pub struct BaseMetadata {
    pub revision: String,
    pub generation: u64,
    pub commit: Option<String>,
    /// The log's last event when this policy became the base.
    pub last: Option<Event>,
    /// See `GenerationInfo::has_review_facts`. Earlier releases did not write this field.
    #[serde(default)]
    pub has_review_facts: bool,
}

#[derive(Serialize, Deserialize)]
struct BaseHeader<B> {
    /// The storage format of the policy. The first release did not write this field.
    #[serde(default = "first_format")]
    format: u32,
    #[serde(flatten)]
    base: B,
}

fn first_format() -> u32 {
    format::FIRST
}

impl BaseMetadata {
    /// Reads only the file's header, which is much faster than reading the policy.
    pub fn read(state_directory: &Path) -> io::Result<Self> {
        let mut header = read_header(&mut open_whole(state_directory)?)?;
        match PatchFile::read(&state_directory.join(PATCH_FILE), &header) {
            Ok(patch) => header = patch.encoded_header,
            Err(_) if state_directory.join(FILE).exists() => {}
            Err(error) => return Err(error),
        }
        Ok(codec::verify_and_decode_json::<BaseHeader<Self>>(&header)?.base)
    }

    /// Reads the policy that this metadata is about.
    pub fn read_policy(&self, state_directory: &Path) -> io::Result<Policy> {
        let mut file = open_whole(state_directory)?;
        let encoded_header = read_header(&mut file)?;
        let header: BaseHeader<Self> = codec::verify_and_decode_json(&encoded_header)?;
        let mut encoded = Vec::new();
        file.read_to_end(&mut encoded)?;
        let policy = format::decode(header.format, &encoded)?;
        if header.base.generation == self.generation {
            return Ok(policy);
        }
        PatchFile::read(&state_directory.join(PATCH_FILE), &encoded_header)?.apply_to(policy)
    }

    /// `stored` is the policy in `audit.base`, if it is known. It is updated if that file is replaced.
    pub fn save(
        &self,
        policy: &Arc<Policy>,
        stored: &mut Option<StoredBase>,
        state_directory: &Path,
    ) -> io::Result<()> {
        let header = codec::encode_json_with_digest(&BaseHeader {
            format: format::required_for(policy),
            base: self,
        })?;
        let path = state_directory.join(FILE);
        let patch_path = state_directory.join(PATCH_FILE);
        let unpatched_path = state_directory.join(UNPATCHED_FILE);
        if let Some(stored) = stored.as_ref().filter(|_| open_whole(state_directory).is_ok())
            && let Some(patch) = PatchFile::new(stored, policy, &header)
        {
            patch.write(&patch_path)?;
            if path.exists() {
                durable::rename(&path, &unpatched_path)?;
            }
            return Ok(());
        }
        *stored = None;
        let length = (header.len() as u64).to_le_bytes();
        durable::replace(&path, &[&length, &header, &format::encode(policy)?])?;
        remove_or_warn(&unpatched_path);
        remove_or_warn(&patch_path);
        *stored = Some(StoredBase { policy: Arc::clone(policy), encoded_header: header });
        Ok(())
    }
}

fn open_whole(state_directory: &Path) -> io::Result<File> {
    File::open(state_directory.join(FILE))
        .or_else(|_| File::open(state_directory.join(UNPATCHED_FILE)))
}

/// Reads the encoded header, and leaves the file positioned at the start of the encoded policy.
fn read_header(file: &mut File) -> io::Result<Vec<u8>> {
    let mut length = [0; 8];
    file.read_exact(&mut length)?;
    let mut encoded = Vec::new();
    file.take(u64::from_le_bytes(length)).read_to_end(&mut encoded)?;
    Ok(encoded)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_format_means_format_1_and_unknown_format_is_an_error() {
        let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/state-1");
        let base = BaseMetadata::read(&fixture).unwrap();
        let policy = base.read_policy(&fixture).unwrap();
        assert_eq!(policy.revision, base.revision);

        let state_directory = tempfile::tempdir().unwrap();
        let header =
            codec::encode_json_with_digest(&BaseHeader { format: 4, base: &base }).unwrap();
        let length = (header.len() as u64).to_le_bytes();
        let parts = [&length[..], &header, &format::encode(&policy).unwrap()];
        durable::replace(&state_directory.path().join(FILE), &parts).unwrap();
        assert_eq!(
            base.read_policy(state_directory.path()).unwrap_err().to_string(),
            "it is in format 4, which this release cannot read"
        );
    }
}
