//! Streams the access report to the browser as CSV. It can be far too large to hold in memory.

use std::io;
use std::sync::Arc;

use http_body_util::channel::{Channel, Sender};
use hyper::body::Bytes;
use tokio::runtime::Handle;

use super::review_cache::Review;
use crate::text::spreadsheet::CsvOutput;

const BUFFERED_CHUNKS: usize = 4;

struct DownloadOutput {
    runtime: Handle,
    sender: Sender<Bytes, io::Error>,
    is_disconnected: bool,
}

impl CsvOutput for DownloadOutput {
    fn write_csv(&mut self, bytes: &[u8]) {
        let sending = self.sender.send_data(Bytes::copy_from_slice(bytes));
        self.is_disconnected |= self.runtime.block_on(sending).is_err();
    }

    /// A download has no place for a note. The Review view gives the number of rows.
    fn write_note(&mut self, _: String) {}
}

/// Returns the body of the download. It is written on a thread of its own, so that a slow download
/// does not hold up pages.
pub fn stream_csv(review: Arc<Review>) -> io::Result<Channel<Bytes, io::Error>> {
    let (sender, body) = Channel::new(BUFFERED_CHUNKS);
    let mut output = DownloadOutput { runtime: Handle::current(), sender, is_disconnected: false };
    std::thread::Builder::new().spawn(move || {
        if let Err(error) = review.write_csv(&mut output, |output| output.is_disconnected) {
            // The browser then reports a failed download, and not a short file.
            output.sender.abort(io::Error::other(error));
        }
    })?;
    Ok(body)
}
