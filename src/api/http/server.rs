//! What all connections share.

use std::time::Duration;

use super::admission::Admission;
use super::exposition;
use super::metrics_format::Format;
use crate::api::error::ApiError;
use crate::api::reply::Reply;
use crate::api::service::{Exposition, Service};

pub struct Server {
    pub service: Service,
    pub admission: Admission,
    /// How long a client gets to send a head, to send a body, and to take an answer.
    pub request_timeout: Duration,
}

impl Exposition for Server {
    fn expose(&self, accept: &str) -> Result<Reply, ApiError> {
        let text = exposition::render(&self.service, self.admission.open_connections())
            .map_err(ApiError::unavailable)?;
        let format = Format::accepted_by(accept);
        let body = format.convert(text).into_bytes();
        Ok(Reply { status: 200, content_type: format.content_type(), body, is_error: false })
    }
}
