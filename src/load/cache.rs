//! Caches each [`ParsedFile`] between loads, so that only changed files are read and parsed again.

use std::io;

use foldhash::HashMap;

use super::listing::{self, DirectoryListing, FileStamp, ListedFile};
use super::parsed_file::ParsedFile;
use super::{DraftFiles, TIMESTAMP_GRANULARITY, read};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::parallel::run_in_parallel;
use crate::policy::{Interner, SourceFile};

/// The Unix owner that is reported for a draft (see [`DraftFiles`]), which is not on disk and so
/// has no real owner.
const DRAFT_OWNER_UID: u32 = 0;
/// A file of at least this size is read on another thread while the previous file is parsed.
const MIN_READ_AHEAD_BYTES: u64 = 512 << 10;

#[derive(Default)]
pub struct ParsedFileCache {
    by_name: HashMap<String, CachedFile>,
}

struct CachedFile {
    /// The file's size, timestamps and other metadata when it was read. While these stay the same,
    /// the file is not read again. `None` makes the next load read the file and compare digests. It
    /// is used for a draft, and when a write might have left the metadata unchanged.
    stamp: Option<FileStamp>,
    digest: [u8; 32],
    parsed: ParsedFile,
}

struct FileContent {
    bytes: Vec<u8>,
    digest: [u8; 32],
    /// See [`CachedFile::stamp`].
    stamp: Option<FileStamp>,
}

/// A file or a draft that belongs to the load in progress.
struct CurrentFile<'n> {
    name: &'n str,
    owner_uid: u32,
    cached: CachedFile,
}

impl ParsedFileCache {
    pub fn get(&self, name: &str) -> Option<&ParsedFile> {
        self.by_name.get(name).map(|cached| &cached.parsed)
    }

    pub fn get_all(&self, files: &[SourceFile]) -> Vec<&ParsedFile> {
        files.iter().filter_map(|file| self.get(&file.name)).collect()
    }

    /// Makes the next [`Self::refresh`] read every file, even if its metadata is unchanged.
    pub fn force_reread_of_all_files(&mut self) {
        for cached in self.by_name.values_mut() {
            cached.stamp = None;
        }
    }

    /// Updates the cache to hold exactly the listed files and the drafts. Returns the files that
    /// could be read, sorted by name.
    pub fn refresh(
        &mut self,
        listing: &DirectoryListing,
        drafts: &DraftFiles,
        interner: &mut Interner,
        diagnostics: &mut Diagnostics,
    ) -> Vec<SourceFile> {
        let mut previous = std::mem::take(&mut self.by_name);
        let mut current = Vec::new();
        let mut to_read = Vec::new();
        for file in listing.files.iter().filter(|file| !drafts.contains_key(&file.name)) {
            match previous.remove(&file.name) {
                Some(cached) if cached.stamp == Some(file.stamp) => {
                    current.push(CurrentFile {
                        name: &file.name,
                        owner_uid: file.stamp.owner,
                        cached,
                    });
                }
                outdated => to_read.push((file, outdated)),
            }
        }
        read_files(to_read, interner, &mut current, diagnostics);
        for (name, bytes) in drafts {
            let digest = blake3::hash(bytes).into();
            let parsed = parse_if_changed(name, bytes, digest, previous.remove(name), interner);
            current.push(CurrentFile {
                name,
                owner_uid: DRAFT_OWNER_UID,
                cached: CachedFile { stamp: None, digest, parsed },
            });
        }
        current.sort_by_key(|file| file.name);
        self.store(current, diagnostics)
    }

    /// Adds the current files to the cache, and returns the name, digest and Unix owner of each.
    fn store(
        &mut self,
        current: Vec<CurrentFile<'_>>,
        diagnostics: &mut Diagnostics,
    ) -> Vec<SourceFile> {
        let mut files = Vec::with_capacity(current.len());
        for CurrentFile { name, owner_uid, cached } in current {
            files.push(SourceFile { name: name.into(), digest: cached.digest, owner: owner_uid });
            let replaced = self.by_name.insert(name.into(), cached);
            // Two names that are not UTF-8 can become equal after lossy conversion, and one file
            // must not silently replace another.
            if replaced.is_some() {
                let message = "this file's name is not valid UTF-8";
                let error = Diagnostic::error(Code::Unreadable, message, "rename the file");
                diagnostics.add(error.with_file(name));
            }
        }
        files
    }
}

/// Reads and parses `files`, and appends them to `current`. Each file is paired with its previous
/// cache entry, if it had one.
fn read_files<'l>(
    files: Vec<(&'l ListedFile, Option<CachedFile>)>,
    interner: &mut Interner,
    current: &mut Vec<CurrentFile<'l>>,
    diagnostics: &mut Diagnostics,
) {
    let mut files = files.into_iter().peekable();
    let mut read_ahead = None;
    while let Some((file, previous)) = files.next() {
        let name = &file.name;
        let FileContent { bytes, digest, stamp } =
            match read_ahead.take().unwrap_or_else(|| read_content(file)) {
                Ok(content) => content,
                Err(error) => {
                    diagnostics.add(listing::unreadable_error(name, &error));
                    continue;
                }
            };
        let parse = || parse_if_changed(name, &bytes, digest, previous, interner);
        let parsed = match files.peek() {
            Some(&(next, _)) if next.stamp.size >= MIN_READ_AHEAD_BYTES => {
                let (parsed, content) = run_in_parallel(parse, || read_content(next));
                read_ahead = Some(content);
                parsed
            }
            _ => parse(),
        };
        current.push(CurrentFile {
            name,
            owner_uid: file.stamp.owner,
            cached: CachedFile { stamp, digest, parsed },
        });
    }
}

fn read_content(file: &ListedFile) -> io::Result<FileContent> {
    // Two writes in quick succession can get the same timestamp. So trust the stamp only if the
    // last write is old enough that another write must get a later one. The age is measured before
    // the read, so that a write during the read also gets a later timestamp.
    let is_stamp_reliable =
        file.stamp.changed.elapsed().is_ok_and(|age| age > TIMESTAMP_GRANULARITY);
    let bytes = file.read()?;
    let stamp = if is_stamp_reliable { Some(file.stamp) } else { None };
    Ok(FileContent { digest: blake3::hash(&bytes).into(), bytes, stamp })
}

/// Parses `bytes`, or reuses the previously parsed file if the digest has not changed.
fn parse_if_changed(
    name: &str,
    bytes: &[u8],
    digest: [u8; 32],
    previous: Option<CachedFile>,
    interner: &mut Interner,
) -> ParsedFile {
    match previous {
        Some(unchanged) if unchanged.digest == digest => unchanged.parsed,
        _ => read::parse_file(name, bytes, interner),
    }
}
