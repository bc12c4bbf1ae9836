//! Reads and appends to `audit.jsonl`, an append-only file with one JSON event on each line.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::event::Event;
use crate::store::durable;
use crate::text::printable_json;

const FILE: &str = "audit.jsonl";
const MAX_LINEAR_SCAN_BYTES: u64 = 16 << 10;

/// Appends the events. After an error, tries to remove those that were written. A crash can still
/// leave only some of the events in the file.
pub(super) fn append(state_directory: &Path, events: &[Event]) -> io::Result<()> {
    let path = state_directory.join(FILE);
    let file = OpenOptions::new().create(true).read(true).append(true).open(&path)?;
    // A crash can leave an incomplete last line, so truncate the file after its last newline.
    let complete_length = line_start(&file, file.metadata()?.len())?;
    file.set_len(complete_length)?;
    let mut written = write_lines(&file, events);
    if written.is_ok() && complete_length == 0 {
        written = durable::sync_parent(&path);
    }
    if written.is_err() {
        // If the rollback fails too, the next append removes any incomplete line.
        let _ = file.set_len(complete_length);
    }
    written
}

/// Writes and fsyncs the events. This is a separate function so that the `BufWriter`, which flushes
/// when it is dropped, cannot write anything after [`append`] has rolled back a failed write.
fn write_lines(file: &File, events: &[Event]) -> io::Result<()> {
    let mut out = BufWriter::new(file);
    for event in events {
        out.write_all(&printable_json(serde_json::to_vec(event)?))?;
        out.write_all(b"\n")?;
    }
    out.flush()?;
    file.sync_data()
}

/// Returns the offset just after the last newline before `end`, or 0 if there is no such newline.
fn line_start(file: &File, mut end: u64) -> io::Result<u64> {
    let mut buffer = [0; 4096];
    while end > 0 {
        let start = end.saturating_sub(buffer.len() as u64);
        let chunk = &mut buffer[..(end - start) as usize];
        file.read_exact_at(chunk, start)?;
        if let Some(newline) = memchr::memrchr(b'\n', chunk) {
            return Ok(start + newline as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}

/// Reads events in order, starting at a byte offset.
struct EventReader<'f> {
    lines: BufReader<&'f File>,
    line: Vec<u8>,
}

impl<'f> EventReader<'f> {
    fn from_offset(mut file: &'f File, offset: u64) -> io::Result<Self> {
        file.seek(SeekFrom::Start(offset))?;
        Ok(Self { lines: BufReader::new(file), line: Vec::new() })
    }

    /// Returns the next event, skipping lines that do not parse. Returns `None` at the end of the
    /// file or at an incomplete last line.
    fn next_event(&mut self) -> io::Result<Option<Event>> {
        loop {
            self.line.clear();
            self.lines.read_until(b'\n', &mut self.line)?;
            if !self.line.ends_with(b"\n") {
                return Ok(None);
            }
            if let Ok(event) = serde_json::from_slice(&self.line) {
                return Ok(Some(event));
            }
        }
    }
}

/// Returns the last event that parses, searching backwards from the end of the file.
pub(super) fn last_event(state_directory: &Path) -> io::Result<Option<Event>> {
    let file = File::open(state_directory.join(FILE))?;
    let mut start = file.metadata()?.len();
    while start > 0 {
        start = line_start(&file, start - 1)?;
        if let Some(event) = EventReader::from_offset(&file, start)?.next_event()? {
            return Ok(Some(event));
        }
    }
    Ok(None)
}

/// Returns up to `max_events` events that have a sequence number above `after` and for which
/// `is_wanted` is true.
pub fn read(
    state_directory: &Path,
    after: u64,
    max_events: usize,
    is_wanted: impl Fn(&Event) -> bool,
) -> io::Result<Vec<Event>> {
    let Some(file) = open_if_present(state_directory)? else { return Ok(Vec::new()) };
    let start = line_start(&file, locate_event_after(&file, after)?.start)?;
    let mut reader = EventReader::from_offset(&file, start)?;
    let mut events = Vec::new();
    while events.len() < max_events
        && let Some(event) = reader.next_event()?
    {
        if event.seq > after && is_wanted(&event) {
            events.push(event);
        }
    }
    Ok(events)
}

/// Works like [`read`], for the events with a sequence number below `before`, newest first.
pub fn read_backwards(
    state_directory: &Path,
    before: u64,
    max_events: usize,
    is_wanted: impl Fn(&Event) -> bool,
) -> io::Result<Vec<Event>> {
    let Some(file) = open_if_present(state_directory)? else { return Ok(Vec::new()) };
    let mut end = locate_event_after(&file, before.saturating_sub(1))?.end;
    let mut events = Vec::new();
    while end > 0 && events.len() < max_events {
        let start = line_start(&file, end.saturating_sub(MAX_LINEAR_SCAN_BYTES))?;
        let mut lines = vec![0; (end - start) as usize];
        file.read_exact_at(&mut lines, start)?;
        let complete_lines =
            lines.split_inclusive(|&byte| byte == b'\n').filter(|line| line.ends_with(b"\n"));
        let parsed =
            complete_lines.rev().filter_map(|line| serde_json::from_slice::<Event>(line).ok());
        events.extend(parsed.filter(|event| event.seq < before && is_wanted(event)));
        end = start;
    }
    events.truncate(max_events);
    Ok(events)
}

fn open_if_present(state_directory: &Path) -> io::Result<Option<File>> {
    match File::open(state_directory.join(FILE)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        file => file.map(Some),
    }
}

/// Returns a short range of offsets around the start of the first event with a sequence number
/// above `after`. Sequence numbers increase through the file, so this is a binary search.
fn locate_event_after(file: &File, after: u64) -> io::Result<std::ops::Range<u64>> {
    let mut low = 0;
    let mut high = file.metadata()?.len();
    while high - low > MAX_LINEAR_SCAN_BYTES {
        let middle = low.midpoint(high);
        match EventReader::from_offset(file, line_start(file, middle)?)?.next_event()? {
            Some(event) if event.seq <= after => low = middle,
            _ => high = middle,
        }
    }
    Ok(low..high)
}
