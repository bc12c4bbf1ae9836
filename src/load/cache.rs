//! Keeps the [`Part`] of each file between loads, so that only what differs is read again.

use std::io;

use foldhash::HashMap;

use super::listing::{self, Listed, Listing, Stamp};
use super::part::Part;
use super::{Drafts, TIMESTAMP_GRAIN, read};
use crate::diagnostic::{Code, Diagnostic, Findings};
use crate::host::side_by_side;
use crate::policy::{Interner, SourceFile};

/// A draft is not on disk, so it has no owner of its own.
const OWNER_OF_A_DRAFT: u32 = 0;
/// From this size on, a file is worth a thread that reads it while the one before is parsed.
const WORTH_READING_AHEAD: u64 = 512 << 10;

#[derive(Default)]
pub struct Cache {
    by_name: HashMap<String, Remembered>,
}

struct Remembered {
    /// Only if any later write is sure to alter it.
    stamp: Option<Stamp>,
    digest: [u8; 32],
    part: Part,
}

/// What was read from a file.
struct Content {
    bytes: Vec<u8>,
    digest: [u8; 32],
    /// As [`Remembered::stamp`].
    stamp: Option<Stamp>,
}

/// A file or a draft of the load that is under way.
struct Current<'n> {
    name: &'n str,
    owner: u32,
    remembered: Remembered,
}

impl Cache {
    pub fn part(&self, name: &str) -> Option<&Part> {
        self.by_name.get(name).map(|remembered| &remembered.part)
    }

    pub fn distrust_stamps(&mut self) {
        for remembered in self.by_name.values_mut() {
            remembered.stamp = None;
        }
    }

    /// Comes to hold just these files and drafts, and gives those it could read in order of name.
    pub fn refresh(
        &mut self,
        listing: &Listing,
        drafts: &Drafts,
        interner: &mut Interner,
        findings: &mut Findings,
    ) -> Vec<SourceFile> {
        let mut earlier = std::mem::take(&mut self.by_name);
        let mut current = Vec::new();
        let mut to_read = Vec::new();
        for file in listing.files.iter().filter(|file| !drafts.contains_key(&file.name)) {
            match earlier.remove(&file.name) {
                Some(remembered) if remembered.stamp == Some(file.stamp) => {
                    current.push(Current { name: &file.name, owner: file.stamp.owner, remembered });
                }
                outdated => to_read.push((file, outdated)),
            }
        }
        read_each(to_read, interner, &mut current, findings);
        for (name, bytes) in drafts {
            let digest = blake3::hash(bytes).into();
            let part = part_of(name, bytes, digest, earlier.remove(name), interner);
            current.push(Current {
                name,
                owner: OWNER_OF_A_DRAFT,
                remembered: Remembered { stamp: None, digest, part },
            });
        }
        current.sort_by_key(|file| file.name);
        self.keep(current, findings)
    }

    fn keep(&mut self, current: Vec<Current<'_>>, findings: &mut Findings) -> Vec<SourceFile> {
        let mut files = Vec::with_capacity(current.len());
        for Current { name, owner, remembered } in current {
            files.push(SourceFile { name: name.into(), digest: remembered.digest, owner });
            let namesake = self.by_name.insert(name.into(), remembered);
            // Names that are not UTF-8 can be shown alike, and one file must not hide another.
            if namesake.is_some() {
                let message = "this name is not UTF-8";
                let error = Diagnostic::error(Code::Unreadable, message, "rename the file");
                findings.add(error.in_file(name));
            }
        }
        files
    }
}

/// Each file comes with what was last remembered of it.
fn read_each<'l>(
    files: Vec<(&'l Listed, Option<Remembered>)>,
    interner: &mut Interner,
    current: &mut Vec<Current<'l>>,
    findings: &mut Findings,
) {
    let mut files = files.into_iter().peekable();
    let mut read_ahead = None;
    while let Some((file, earlier)) = files.next() {
        let name = &file.name;
        let Content { bytes, digest, stamp } =
            match read_ahead.take().unwrap_or_else(|| content_of(file)) {
                Ok(content) => content,
                Err(error) => {
                    findings.add(listing::unreadable(name, &error));
                    continue;
                }
            };
        let parse = || part_of(name, &bytes, digest, earlier, interner);
        let part = match files.peek() {
            Some(&(next, _)) if next.stamp.size >= WORTH_READING_AHEAD => {
                let (part, content) = side_by_side(parse, || content_of(next));
                read_ahead = Some(content);
                part
            }
            _ => parse(),
        };
        current.push(Current {
            name,
            owner: file.stamp.owner,
            remembered: Remembered { stamp, digest, part },
        });
    }
}

fn content_of(file: &Listed) -> io::Result<Content> {
    // Asked before the read, so that a write during or after it is sure to get another stamp.
    let is_settled = file.stamp.changed.elapsed().is_ok_and(|age| age > TIMESTAMP_GRAIN);
    let bytes = file.read()?;
    let stamp = if is_settled { Some(file.stamp) } else { None };
    Ok(Content { digest: blake3::hash(&bytes).into(), bytes, stamp })
}

/// Parses the bytes only if they differ from the earlier ones.
fn part_of(
    name: &str,
    bytes: &[u8],
    digest: [u8; 32],
    earlier: Option<Remembered>,
    interner: &mut Interner,
) -> Part {
    match earlier {
        Some(unchanged) if unchanged.digest == digest => unchanged.part,
        _ => read::read(name, bytes, interner),
    }
}
