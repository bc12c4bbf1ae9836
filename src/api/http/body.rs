//! Reads a request's body and enforces its size limit.

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::EXPECT;
use hyper::http::request::Parts;

use super::concurrency::{self, ConcurrencyLimits, PermitKind};
use crate::api::error::ApiError;
use crate::api::service::MAX_INLINE_BYTES;

pub const MAX_BODY_BYTES: usize = 4 << 20;
/// An oversized body of up to this length is read to its end and discarded. Otherwise a client that
/// is still sending would get a broken pipe instead of the error response.
const MAX_DISCARDED_BODY_BYTES: usize = 4 * MAX_BODY_BYTES;

/// Reads the complete body. A body larger than [`MAX_INLINE_BYTES`] first waits for one of the
/// user's upload permits, and holds that permit until the returned bytes are dropped.
pub async fn read(
    head: &Parts,
    mut body: Incoming,
    limits: &ConcurrencyLimits,
) -> Result<Bytes, ApiError> {
    // A client that sent `Expect: 100-continue` can be refused before it sends the body.
    let max_bytes_to_read =
        if head.headers.contains_key(EXPECT) { MAX_BODY_BYTES } else { MAX_DISCARDED_BODY_BYTES };
    // This is the declared length, or the number of bytes received if that is greater.
    let mut known_length = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    let mut received = 0;
    let mut bytes = Vec::new();
    let mut permit = None;
    while known_length <= max_bytes_to_read {
        let Some(frame) = body.frame().await else { break };
        let frame = frame.map_err(|error| {
            ApiError::bad_request(format!("the body is truncated or malformed: {error}"))
        })?;
        // A frame that is not data contains trailers, which are ignored.
        let Ok(chunk) = frame.into_data() else { continue };

        // A typical check arrives as one small chunk, which can be returned without copying.
        let is_whole_body = received == 0 && body.is_end_stream();
        if is_whole_body && chunk.len() <= MAX_INLINE_BYTES {
            return Ok(chunk);
        }
        received += chunk.len();
        known_length = known_length.max(received);
        if known_length > MAX_BODY_BYTES {
            continue;
        }
        if received > MAX_INLINE_BYTES && permit.is_none() {
            permit = Some(limits.acquire(PermitKind::Upload).await?);
            bytes.reserve_exact(known_length - bytes.len());
        }
        bytes.extend_from_slice(&chunk);
    }
    if known_length > MAX_BODY_BYTES {
        return Err(ApiError::body_too_large());
    }
    Ok(concurrency::bytes_with_permit(bytes, permit))
}
