//! One sled database, written once and later read, with sled's ways of failing kept in bounds.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use nix::sys::resource::{Resource, getrlimit};
use tracing::warn;

use super::durable;

const TIME_TO_READ: Duration = Duration::from_secs(60);
/// A write gets these seconds, and one more for each [`SLOWEST_DISK`] bytes.
const SECONDS_TO_WRITE: u64 = 5;
const SLOWEST_DISK: u64 = 10 << 20;

/// One of the values that a database is to hold.
pub struct Value {
    pub key: &'static str,
    pub sealed: Vec<u8>,
}

/// A database that is open for reading.
pub struct Database(sled::Db);

impl Database {
    pub fn value(&self, key: &str) -> io::Result<sled::IVec> {
        let value = self.0.get(key).map_err(from_sled)?;
        value.ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, format!("it has no {key}")))
    }
}

/// sled can hang for good after a failed write, and panic on a damaged file. So it gets a thread
/// of its own, a deadline, and no work unless there is room for it.
#[derive(Default)]
pub struct Worker {
    /// A call into sled that never came back.
    stuck: Option<JoinHandle<()>>,
}

impl Worker {
    /// Writes a database at `draft`, and then gives it its name, in place of any that had it.
    pub fn publish(&mut self, draft: &Path, path: &Path, values: Vec<Value>) -> io::Result<()> {
        remove(draft);
        if let Err(error) = self.write(draft, values) {
            remove(draft);
            return Err(error);
        }
        remove(path);
        durable::rename(draft, path)
    }

    fn write(&mut self, path: &Path, values: Vec<Value>) -> io::Result<()> {
        let size = values.iter().map(|value| value.sealed.len() as u64).sum();
        let patience = Duration::from_secs(SECONDS_TO_WRITE + size / SLOWEST_DISK);
        self.check_can_start(path, size)?;
        let path = path.to_owned();
        self.run(patience, move || write(&path, values))
    }

    /// `decode` runs under the deadline too.
    pub fn read<T: Send + 'static>(
        &mut self,
        path: &Path,
        decode: fn(&Database) -> io::Result<T>,
    ) -> io::Result<T> {
        // Even opening a database needs free space.
        self.check_can_start(path, 0)?;
        let path = path.to_owned();
        self.run(TIME_TO_READ, move || decode(&Database(open(&path)?)))
    }

    fn check_can_start(&self, path: &Path, size: u64) -> io::Result<()> {
        if self.stuck.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return Err(io::Error::other("an earlier use of the store has not finished"));
        }
        check_room(path.parent().unwrap_or(path), size)
    }

    fn run<T: Send + 'static>(
        &mut self,
        patience: Duration,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (finished, outcome) = mpsc::channel();
        let thread = thread::Builder::new().name("store".into()).spawn(move || {
            let outcome = work();
            // sled frees its buffers by epochs, and nothing else here would ever move one on.
            for _ in 0..16 {
                crossbeam_epoch::pin().flush();
            }
            // Past the deadline nobody is listening.
            let _ = finished.send(outcome);
        })?;
        match outcome.recv_timeout(patience) {
            Ok(outcome) => outcome,
            Err(RecvTimeoutError::Disconnected) => {
                Err(io::Error::new(io::ErrorKind::InvalidData, "sled gave up on it"))
            }
            Err(RecvTimeoutError::Timeout) => {
                self.stuck = Some(thread);
                Err(io::Error::other("the disk did not answer in time"))
            }
        }
    }
}

fn check_room(folder: &Path, size: u64) -> io::Result<()> {
    let needed = size + size / 8 + (1 << 20);
    let disk = nix::sys::statvfs::statvfs(folder)?;
    // Some file systems report no size at all.
    if disk.blocks() > 0 && disk.blocks_available().saturating_mul(disk.fragment_size()) < needed {
        return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is full"));
    }
    let (largest_file, _) = getrlimit(Resource::RLIMIT_FSIZE)?;
    if largest_file < needed {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "the limit on file sizes is too low",
        ));
    }
    Ok(())
}

fn open(path: &Path) -> io::Result<sled::Db> {
    // Left to itself sled would sync twice a second.
    sled::Config::new().path(path).flush_every_ms(None).open().map_err(from_sled)
}

fn from_sled(error: sled::Error) -> io::Error {
    match error {
        sled::Error::Io(error) => error,
        other => io::Error::new(io::ErrorKind::InvalidData, other),
    }
}

fn write(path: &Path, values: Vec<Value>) -> io::Result<()> {
    let database = open(path)?;
    if let Err(error) = fill(&database, values) {
        // Dropping it would flush again, and hang.
        std::mem::forget(database);
        return Err(from_sled(error));
    }
    drop(database);
    // `flush` does not sync the files that hold large values.
    durable::sync_tree(path)
}

fn fill(database: &sled::Db, values: Vec<Value>) -> sled::Result<()> {
    for Value { key, sealed } in values {
        database.insert(key, sealed)?;
    }
    database.flush()?;
    Ok(())
}

pub fn remove(path: &Path) {
    let Err(error) = fs::remove_dir_all(path) else { return };
    if error.kind() != io::ErrorKind::NotFound && fs::remove_file(path).is_err() {
        warn!(path = %path.display(), %error, "cannot remove an outdated snapshot");
    }
}
