//! One HTML page as a view returns it, before the layout is put around it.

use hyper::StatusCode;
use maud::{Markup, html};

use super::elements;
use crate::ui::page_context::PageContext;
use crate::ui::url::View;

pub struct HtmlPage {
    pub status: StatusCode,
    pub title: String,
    pub body: Markup,
    /// The URL that the browser should load in a moment, if the page only shows progress.
    pub refresh_url: Option<String>,
}

impl HtmlPage {
    pub fn new(title: &str, body: Markup) -> Self {
        Self { status: StatusCode::OK, title: title.into(), body, refresh_url: None }
    }

    /// Returns the page to show while a background job does what `phrase` says.
    pub fn in_progress(context: &PageContext<'_>, phrase: &str) -> Self {
        let title = context.view.title();
        // Without a URL, a browser that is at a `#fragment` would only scroll to it.
        let url = context.view.url(&Vec::from_iter(context.query.fields()));
        let body = html! {
            h1 { (title) }
            div.card.working role="status" {
                progress aria-label="Preparing this view" {}
                p { (elements::sentence(&format!("{phrase}…"))) }
                small {
                    "The page reloads by itself, or you can "
                    a href=(url) { "reload it now" } "."
                }
            }
        };
        Self { refresh_url: Some(url), ..Self::new(title, body) }
    }

    pub fn not_found(reason: &str) -> Self {
        let body = html! {
            h1 { "Not found" }
            (elements::error_notice(reason))
            p { a href=(View::Scopes.url(&[])) { "Go to the Scopes view" } }
        };
        Self { status: StatusCode::NOT_FOUND, ..Self::new("Not found", body) }
    }
}
