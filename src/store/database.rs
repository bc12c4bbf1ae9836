//! Writes and reads a single sled database, guarding against sled's hangs and panics.
//!
//! A database is written once, as a draft, and is then published by renaming its directory.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use nix::sys::resource::{Resource, getrlimit};
use tracing::warn;

use super::{durable, working_copy};

const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// The timeout of a write is this many seconds, plus the time that the data takes to write at
/// [`MIN_DISK_BYTES_PER_SECOND`].
const BASE_WRITE_TIMEOUT_SECONDS: u64 = 5;
const MIN_DISK_BYTES_PER_SECOND: u64 = 10 << 20;

/// A key and its encoded value, to be written to a database.
pub struct DatabaseEntry {
    pub key: &'static str,
    pub encoded: Vec<u8>,
}

/// A database that is open for reading.
pub struct Database(sled::Db);

impl Database {
    pub fn value(&self, key: &str) -> io::Result<sled::IVec> {
        let value = self.0.get(key).map_err(sled_to_io_error)?;
        value.ok_or_else(|| {
            io::Error::new(io::ErrorKind::NotFound, format!("the database has no `{key}` entry"))
        })
    }
}

/// Runs calls into sled on a separate thread, with a timeout.
///
/// sled can hang forever after a failed write, and can panic on a damaged file. To make a failed
/// write less likely, the worker checks for free disk space before it opens a database.
#[derive(Default)]
pub struct DatabaseWorker {
    /// The thread of a call into sled that timed out. No new work starts while it is still running.
    stuck_thread: Option<JoinHandle<()>>,
}

/// A task that is running on its own thread.
struct Job<T> {
    thread: JoinHandle<()>,
    result: Receiver<io::Result<T>>,
}

/// A database that is being written in the background, and has not been published yet.
pub struct DraftDatabase {
    directory: ScratchDirectory,
    job: Job<()>,
    /// Receives the total size of the initial entries in bytes, once they are encoded.
    size: Receiver<u64>,
    /// Sends further entries to the job. Dropping this sender tells the job to finish.
    final_entries: Sender<DatabaseEntry>,
}

/// The temporary directory of a draft or of a working copy.
///
/// Someone may replace the state directory while this one is in use. `path` could then lead to an
/// unfinished database of another daemon, which must be neither published nor removed. Comparing
/// the inode numbers of `path` and `handle` detects the replacement.
struct ScratchDirectory {
    path: PathBuf,
    handle: File,
}

impl ScratchDirectory {
    fn create(path: &Path) -> io::Result<Self> {
        remove_or_warn(path);
        fs::create_dir(path)?;
        Ok(Self { path: path.into(), handle: File::open(path)? })
    }

    fn check_not_replaced(&self) -> io::Result<()> {
        if self.handle.metadata()?.ino() != fs::metadata(&self.path)?.ino() {
            return Err(io::Error::other("the directory was replaced while it was being written"));
        }
        Ok(())
    }

    fn remove(self) {
        if self.check_not_replaced().is_ok() {
            remove_or_warn(&self.path);
        }
    }
}

impl DatabaseWorker {
    /// Starts writing a database at `path`, with the entries that `encode_entries` returns. The
    /// encoding and the writing both run in the background.
    pub fn begin_draft(
        &mut self,
        path: &Path,
        encode_entries: impl FnOnce() -> io::Result<Vec<DatabaseEntry>> + Send + 'static,
    ) -> io::Result<DraftDatabase> {
        self.check_not_stuck()?;
        let directory = ScratchDirectory::create(path)?;
        let (size_sender, size) = mpsc::channel();
        let (final_entries, entry_receiver) = mpsc::channel();
        let draft_path = path.to_owned();
        let job = spawn(move || {
            let entries = encode_entries()?;
            let size = entries.iter().map(|entry| entry.encoded.len() as u64).sum();
            // Sending fails only if the draft was dropped, and then nobody needs the size.
            let _ = size_sender.send(size);
            check_disk_space(&draft_path, size)?;
            write(&draft_path, entries, entry_receiver)
        })?;
        Ok(DraftDatabase { directory, job, size, final_entries })
    }

    /// Adds a final entry, waits for the draft to be written, and renames it to `path`, replacing
    /// any database there. `final_entry` must be small, because the timeout is computed from the
    /// size of the initial entries only.
    pub fn publish(
        &mut self,
        draft: DraftDatabase,
        final_entry: DatabaseEntry,
        path: &Path,
    ) -> io::Result<()> {
        // Sending fails only if the job has already failed, and `finish_draft` returns that error.
        let _ = draft.final_entries.send(final_entry);
        let (directory, written) = self.finish_draft(draft);
        if let Err(error) = written.and_then(|()| directory.check_not_replaced()) {
            directory.remove();
            return Err(error);
        }
        // With an exchange there is no moment at which a crash would leave neither database.
        if crate::host::libc::exchange(&directory.path, path).is_ok() {
            durable::sync_parent(path)?;
            remove_or_warn(&directory.path);
            return Ok(());
        }
        remove_or_warn(path);
        durable::rename(&directory.path, path)
    }

    pub fn discard(&mut self, draft: DraftDatabase) {
        let (directory, _written) = self.finish_draft(draft);
        directory.remove();
    }

    /// Tells the draft's job that no more entries will come, and waits for it to end.
    fn finish_draft(&mut self, draft: DraftDatabase) -> (ScratchDirectory, io::Result<()>) {
        let DraftDatabase { directory, job, size, final_entries } = draft;
        drop(final_entries);
        // This needs no timeout: encoding does no disk I/O, so it cannot hang.
        let size = size.recv().unwrap_or(0);
        let timeout =
            Duration::from_secs(BASE_WRITE_TIMEOUT_SECONDS + size / MIN_DISK_BYTES_PER_SECOND);
        (directory, self.wait(job, timeout))
    }

    /// Copies the database at `path` to `scratch`, and calls `decode` on the copy. Nothing at
    /// `path` is modified. The time that `decode` takes counts towards the timeout.
    pub fn read<T: Send + 'static>(
        &mut self,
        path: &Path,
        scratch: &Path,
        decode: fn(&Database) -> io::Result<T>,
    ) -> io::Result<T> {
        self.check_not_stuck()?;
        // A killed daemon may have left a copy here. Remove it before checking for free space,
        // because it may be what is filling the disk.
        remove_or_warn(scratch);
        check_disk_space(scratch, 0)?;
        let directory = ScratchDirectory::create(scratch)?;
        let path = path.to_owned();
        let copy = scratch.to_owned();
        let job = spawn(move || {
            working_copy::create(&path, &copy)?;
            decode(&Database(open(&copy)?))
        })?;
        let result = self.wait(job, READ_TIMEOUT);
        directory.remove();
        result
    }

    fn check_not_stuck(&self) -> io::Result<()> {
        if self.stuck_thread.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return Err(io::Error::other(
                "an earlier database operation timed out and is still running",
            ));
        }
        Ok(())
    }

    fn wait<T>(&mut self, job: Job<T>, timeout: Duration) -> io::Result<T> {
        match job.result.recv_timeout(timeout) {
            Ok(result) => result,
            // The thread ended without sending a result, so it panicked.
            Err(RecvTimeoutError::Disconnected) => Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the database library (sled) panicked",
            )),
            Err(RecvTimeoutError::Timeout) => {
                self.stuck_thread = Some(job.thread);
                Err(io::Error::other("timed out waiting for the disk"))
            }
        }
    }
}

fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<Job<T>> {
    let (result_sender, result) = mpsc::channel();
    let thread = thread::Builder::new().name("store".into()).spawn(move || {
        let result = work();
        // sled frees its buffers through `crossbeam_epoch`, which collects garbage only while it is
        // being called. Nothing else in rbacd calls it, so flush it here to release the memory.
        for _ in 0..16 {
            crossbeam_epoch::pin().flush();
        }
        // After a timeout the receiver is gone, so the error is ignored.
        let _ = result_sender.send(result);
    })?;
    Ok(Job { thread, result })
}

/// Checks that the free disk space and `RLIMIT_FSIZE` allow for `size` bytes plus sled's overhead.
fn check_disk_space(database: &Path, size: u64) -> io::Result<()> {
    let directory = database.parent().unwrap_or(database);
    let needed = size + size / 8 + (1 << 20);
    let disk = nix::sys::statvfs::statvfs(directory)?;
    // Some file systems report no size at all.
    if disk.blocks() > 0 && disk.blocks_available().saturating_mul(disk.fragment_size()) < needed {
        return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is full"));
    }
    let (max_file_size, _) = getrlimit(Resource::RLIMIT_FSIZE)?;
    if max_file_size < needed {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "the file size limit (RLIMIT_FSIZE) is too low",
        ));
    }
    Ok(())
}

fn open(path: &Path) -> io::Result<sled::Db> {
    // By default, sled would fsync twice a second in the background.
    sled::Config::new().path(path).flush_every_ms(None).open().map_err(sled_to_io_error)
}

fn sled_to_io_error(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        other => io::Error::new(io::ErrorKind::InvalidData, other),
    }
}

/// Creates a database, and writes and fsyncs `initial_entries`. Only then does it wait for
/// `final_entries`, so that little remains to be written when the draft is published.
fn write(
    path: &Path,
    initial_entries: Vec<DatabaseEntry>,
    final_entries: Receiver<DatabaseEntry>,
) -> io::Result<()> {
    let database = open(path)?;
    let write_entries = || {
        insert_and_flush(&database, initial_entries)?;
        durable::sync_tree(path)?;
        insert_and_flush(&database, final_entries)
    };
    if let Err(error) = write_entries() {
        // Dropping the database would flush it again, which can hang after a failed write.
        std::mem::forget(database);
        return Err(error);
    }
    drop(database);
    // sled's `flush` does not fsync the files that hold large values.
    durable::sync_tree(path)
}

fn insert_and_flush(
    database: &sled::Db,
    entries: impl IntoIterator<Item = DatabaseEntry>,
) -> io::Result<()> {
    for DatabaseEntry { key, encoded } in entries {
        database.insert(key, encoded).map_err(sled_to_io_error)?;
    }
    database.flush().map_err(sled_to_io_error)?;
    Ok(())
}

/// Removes the file or directory at `path`, if there is one. Logs a warning if that fails.
pub fn remove_or_warn(path: &Path) {
    let Err(error) = fs::remove_dir_all(path) else { return };
    if error.kind() != io::ErrorKind::NotFound && fs::remove_file(path).is_err() {
        warn!(path = %path.display(), %error, "cannot remove a database that is no longer needed");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replaced_draft_directory_is_neither_published_nor_removed() {
        let state = tempfile::tempdir().unwrap();
        let path = |name| state.path().join(name);
        let mut worker = DatabaseWorker::default();
        let (resume_sender, resume_receiver) = mpsc::channel::<()>();
        let encode_entries = move || {
            resume_receiver.recv().unwrap();
            Ok(Vec::new())
        };
        let draft = worker.begin_draft(&path("draft"), encode_entries).unwrap();
        fs::rename(path("draft"), path("moved")).unwrap();
        fs::create_dir(path("draft")).unwrap();
        resume_sender.send(()).unwrap();
        let header = DatabaseEntry { key: "header", encoded: Vec::new() };
        let error = worker.publish(draft, header, &path("1")).unwrap_err();
        assert!(error.to_string().contains("replaced"), "{error}");
        assert!(path("draft").exists() && !path("1").exists());
    }
}
