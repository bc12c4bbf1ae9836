//! Routes a request that has passed the checks in `guard` to its view, and wraps the result in the
//! page layout.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use hyper::StatusCode;
use maud::html;

use super::background::Jobs;
use super::comparison::OwnedDiff;
use super::daemon_status::DaemonStatus;
use super::html::layout::PageLayout;
use super::html::page::HtmlPage;
use super::model::UiModel;
use super::page_context::{PageContext, ShownPolicy};
use super::policy_directory::{DirectoryLoadState, PolicyDirectory};
use super::review_cache::Review;
use super::url::{UrlQuery, View};
use super::{UiSettings, views};
use crate::load::listing::DirectoryListing;
use crate::load::{CachingLoader, DraftFiles};
use crate::text::printable;

pub enum UiResponse {
    Empty(StatusCode),
    SeeOther(String),
    Content {
        status: StatusCode,
        content_type: &'static str,
        body: String,
        refresh_url: Option<String>,
    },
    ReportCsv(Arc<Review>),
}

pub struct Site {
    settings: UiSettings,
    policy_directory: PolicyDirectory,
    baseline: Option<PolicyDirectory>,
    diffs: Jobs<OwnedDiff>,
    /// A policy with no documents, for the pages of a directory that has never compiled.
    empty_model: Arc<UiModel>,
    /// Lets only one edit be saved at a time. The second POST of a double click waits here for the
    /// first, instead of timing out on the directory lock.
    confirm_lock: Mutex<()>,
}

impl Site {
    pub fn open(settings: UiSettings) -> io::Result<Self> {
        let policy_directory = PolicyDirectory::open(&settings.policy_directory)?;
        let baseline = match &settings.baseline {
            Some(baseline) => Some(PolicyDirectory::open(&baseline.directory)?),
            None => None,
        };
        Ok(Self {
            settings,
            policy_directory,
            baseline,
            diffs: Jobs::default(),
            empty_model: Arc::new(empty_model()?),
            confirm_lock: Mutex::default(),
        })
    }

    pub fn get(&self, segment: &str, query: &str) -> UiResponse {
        let asset = |content_type, text: &str| UiResponse::Content {
            status: StatusCode::OK,
            content_type,
            body: text.into(),
            refresh_url: None,
        };
        match segment {
            "style.css" => return asset("text/css; charset=utf-8", include_str!("html/style.css")),
            "icon.svg" => return asset("image/svg+xml", include_str!("html/icon.svg")),
            _ => {}
        }
        let Some(view) = View::from_segment(segment) else {
            return UiResponse::Empty(StatusCode::NOT_FOUND);
        };
        let query = UrlQuery::parse(query);
        if view == View::Add
            && let Some(link) =
                views::edit::url_with_absolute_end_time(&query, SystemTime::now().into())
        {
            return UiResponse::SeeOther(link);
        }
        if view == View::ReviewCsv
            && let Some(review) = self.finished_review(&query)
        {
            return UiResponse::ReportCsv(review);
        }
        self.render_in_layout(view, &query, |context| self.render_view(context))
    }

    /// Handles the confirmation of an edit. `query` describes the edit that was previewed, and
    /// `form` has the current values of the form's fields.
    pub fn post(&self, segment: &str, query: &str, form: &str) -> UiResponse {
        if !self.settings.may_edit {
            return UiResponse::Empty(StatusCode::FORBIDDEN);
        }
        let Some(view @ (View::Add | View::Remove)) = View::from_segment(segment) else {
            return UiResponse::Empty(StatusCode::METHOD_NOT_ALLOWED);
        };
        let query = UrlQuery::parse(query);
        if let Some(link) = views::edit::preview_url_if_form_changed(&query, &UrlQuery::parse(form))
        {
            return UiResponse::SeeOther(link);
        }
        let _guard = self.confirm_lock.lock().unwrap_or_else(PoisonError::into_inner);
        match views::edit::confirm(
            view,
            &query,
            &self.settings.policy_directory,
            SystemTime::now().into(),
        ) {
            Ok(link) => {
                DaemonStatus::wait_until_replaced(
                    self.settings.socket.as_deref(),
                    query.get("from"),
                );
                UiResponse::SeeOther(link)
            }
            Err(error) => self
                .render_in_layout(view, &query, |context| views::edit::error_page(context, &error)),
        }
    }

    /// Waits for the review that `query` asks for. On an error, the Review view shows what it is.
    fn finished_review(&self, query: &UrlQuery) -> Option<Arc<Review>> {
        let state = self.policy_directory.refresh();
        // A file cannot carry the notice that its policy is not the current one.
        let model = state
            .model
            .as_ref()
            .filter(|_| !state.is_rejected() && !self.settings.has_revision_moved())?;
        let job = views::review::job(model, query, &self.settings, self.now());
        job.ok()?.wait().ok()
    }

    fn now(&self) -> crate::text::Timestamp {
        self.settings.at.unwrap_or_else(|| SystemTime::now().into())
    }

    /// Chooses the policy that a page is about.
    fn choose_model(
        &self,
        view: View,
        query: &UrlQuery,
        state: &DirectoryLoadState,
    ) -> (Arc<UiModel>, ShownPolicy) {
        let is_requested = |shown: ShownPolicy| {
            view == View::Check && query.get(ShownPolicy::FIELD) == shown.field_value()
        };
        if is_requested(ShownPolicy::Baseline)
            && let Some(old) = self.baseline.as_ref().map(PolicyDirectory::refresh)
            && !old.is_rejected()
            && let Some(model) = old.model
        {
            return (model, ShownPolicy::Baseline);
        }
        let wants_failing =
            view == View::Guardrails || is_requested(ShownPolicy::Failing) || state.model.is_none();
        match (&state.failing_model, &state.model) {
            (Some(failing), _) if wants_failing => (Arc::clone(failing), ShownPolicy::Failing),
            (_, Some(model)) if state.is_rejected() => (Arc::clone(model), ShownPolicy::LastValid),
            (_, Some(model)) => (Arc::clone(model), ShownPolicy::Current),
            (_, None) => (Arc::clone(&self.empty_model), ShownPolicy::Nothing),
        }
    }

    fn render_view(&self, context: &PageContext<'_>) -> HtmlPage {
        let wants_baseline =
            context.query.get(ShownPolicy::FIELD) == ShownPolicy::Baseline.field_value();
        match context.view {
            View::History => views::history::page(context),
            View::Check if wants_baseline && context.shown != ShownPolicy::Baseline => {
                HtmlPage::not_found(
                    "`--against` names no valid older policy, so the request cannot be checked against it",
                )
            }
            _ if context.shown == ShownPolicy::Nothing => HtmlPage::new(
                "No valid policy",
                html! { h1 { "No valid policy yet" } p.lead { "Fix the errors above, and reload this page." } },
            ),
            View::Actions => views::actions::page(context),
            View::Review | View::ReviewCsv => views::review::page(context),
            View::Guardrails => views::guardrails::page(context),
            View::Scopes => views::scopes::page(context),
            View::Check => views::check::page(context),
            View::Principals => views::principals::page(context),
            View::Roles => views::roles::page(context),
            View::Changes => views::changes::page(
                context,
                self.baseline.as_ref().map(PolicyDirectory::refresh),
                &self.diffs,
            ),
            View::Add | View::Remove => views::edit::page(context, &self.policy_directory.loader),
        }
    }

    fn render_in_layout(
        &self,
        view: View,
        query: &UrlQuery,
        page: impl FnOnce(&PageContext<'_>) -> HtmlPage,
    ) -> UiResponse {
        let settings = &self.settings;
        let load_state = self.policy_directory.refresh();
        let (model, shown) = self.choose_model(view, query, &load_state);
        let daemon_status = &DaemonStatus::fetch(settings.socket.as_deref());
        let context = &PageContext {
            view,
            query,
            model: &model,
            shown,
            settings,
            daemon_status,
            now: self.now(),
        };
        let page = page(context);
        let document = PageLayout { context, load_state: &load_state }.render(&page);
        // Escape control characters once, in the whole document, so that no value is missed. The
        // templates contain none, so only text from the policy or the request is affected.
        let body = printable(&document.into_string()).into_owned();
        UiResponse::Content {
            status: page.status,
            content_type: "text/html; charset=utf-8",
            body,
            refresh_url: page.refresh_url,
        }
    }
}

fn empty_model() -> io::Result<UiModel> {
    let mut loader = CachingLoader::default();
    let drafts = DraftFiles::from([("empty.json".into(), b"[]".into())]);
    let loaded = loader.load(&DirectoryListing::default(), &drafts);
    UiModel::new(&loaded, &loader.loader)
        .ok_or_else(|| io::Error::other("an empty policy did not compile"))
}
