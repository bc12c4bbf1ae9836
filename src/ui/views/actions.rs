//! The Actions view: a search of the operations that the policy knows.

use maud::html;

use crate::condition::attributes_for_action;
use crate::review::role_choice::operations::{GET_CATALOGUE, NO_CATALOGUE};
use crate::ui::html::page::HtmlPage;
use crate::ui::html::paging::paginate;
use crate::ui::html::{elements, fields, links};
use crate::ui::page_context::PageContext;
use crate::ui::search::SearchWords;
use crate::ui::url::View;

pub fn page(context: &PageContext<'_>) -> HtmlPage {
    let matches = context.model.actions_matching(&SearchWords::new(context.query.get("find")));
    let page = paginate(context, "found", &matches);
    let body = html! {
        div.head #found {
            h1 { (View::Actions.title()) " " span.count { (matches.len()) } }
            (fields::search_form(context, "Find by any words"))
        }
        @if !context.model.has_own_catalogue {
            div.notice.idle { (elements::sentence(&format!("{NO_CATALOGUE}, so these are only the actions that roles spell out and that rbacd bundles; {GET_CATALOGUE}"))) }
        }
        @if matches.is_empty() {
            (elements::empty_state("No known action has all of these words."))
        } @else {
            table {
                (elements::table_header(&["Action", "Plane", "Look up"]))
                tbody {
                    @for action in page.items {
                        @let fields = [("action", &*action.name), ("plane", links::plane_field(action.plane))];
                        @let attributes = attributes_for_action(&action.folded);
                        tr {
                            td data-label="Action" { div {
                                code { (links::breakable_path(&action.name)) }
                                @if !attributes.is_empty() {
                                    details {
                                        summary { "Attributes for conditions" }
                                        @for attribute in attributes { small { (links::breakable_path(&attribute)) } }
                                    }
                                }
                            } }
                            td.short data-label="Plane" { (action.plane.name()) }
                            td.short data-label="Look up" { div {
                                a href=(View::Check.url(&fields)) { "Who can" } " · " a href=(View::Roles.url(&fields)) { "Roles" }
                            } }
                        }
                    }
                }
            }
            (page.links)
        }
    };
    HtmlPage::new(View::Actions.title(), body)
}
