//! Answers a request from a policy compiled in this process, as a daemon would.

use std::cell::OnceCell;
use std::io;

use smallvec::SmallVec;

use super::answer::{Answerer, Asker, STEPS_FOR_A_BATCH};
use super::call::Call;
use super::error::ApiError;
use super::reply::Reply;
use super::routes::{self, Headers, Input};
use crate::condition::Budget;
use crate::engine::{Decision, Snapshot};
use crate::host::accounts::{Account, Credentials};
use crate::policy::Request;

/// What a daemon that served `snapshot` would reply to this process, were it trusted.
pub fn answer_offline(snapshot: &Snapshot, target: &str, body: &[u8]) -> Reply {
    answer(snapshot, target, body).unwrap_or_else(Reply::from)
}

fn answer(snapshot: &Snapshot, target: &str, body: &[u8]) -> Result<Reply, ApiError> {
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let route = routes::at(path)?;
    let input = Input { route, path, headers: &NoHeaders, query, body, is_json: true, accept: "" };
    let Call::Query(query) = (route.parse)(&input)? else {
        return Err(ApiError::not_found("only a daemon can answer this"));
    };
    let answerer = Answerer {
        snapshot,
        asker: &ThisProcess::default(),
        budget: &Budget::default(),
        most_steps: STEPS_FOR_A_BATCH,
    };
    answerer.answer(query)
}

struct NoHeaders;

impl Headers for NoHeaders {
    fn values(&self, _: &str) -> SmallVec<[&[u8]; 1]> {
        SmallVec::new()
    }
}

#[derive(Default)]
struct ThisProcess {
    /// Looked up only if a request names `@caller`.
    account: OnceCell<io::Result<Account>>,
}

impl Asker for ThisProcess {
    fn account(&self) -> Result<&Account, ApiError> {
        let account = self.account.get_or_init(|| Credentials::own()?.account());
        account.as_ref().map_err(ApiError::unavailable)
    }

    /// Only a daemon counts and logs its decisions.
    fn observe(&self, _: &Request<'_>, _: &Decision<'_>) {}
}
