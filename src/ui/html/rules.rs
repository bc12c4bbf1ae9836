//! Renders role assignments as a table, and deny assignments as cards.

use maud::{Markup, html};

use super::icons::Icon;
use super::paging::{paginate, paginate_with_size};
use super::{elements, links};
use crate::engine::GroupPaths;
use crate::policy::{Assignment, Deny, Plane, PrincipalId, SourceLocation};
use crate::review::views::{AssignmentView, BlockView};
use crate::text::{strip_fractional_seconds, to_single_line};
use crate::ui::model::UiModel;
use crate::ui::page_context::PageContext;
use crate::ui::url::View;

/// The index of the column that also shows an assignment's dates and condition. The second column
/// is the widest.
const RESTRICTIONS_COLUMN: usize = 1;
const DENIES_PER_PAGE: usize = 3;
/// A list shows this many items, and collapses the rest.
const MAX_EXPANDED_ITEMS: usize = 12;
/// Items beyond this many are counted but not rendered.
const MAX_LISTED_ITEMS: usize = 300;

/// A column of an assignment table. Each view chooses the columns that vary between its rows.
#[derive(Clone, Copy)]
pub enum AssignmentColumn<'c> {
    Principal,
    Role,
    /// The assignment's scope, under the given column heading.
    Scope(&'c str),
    /// The chain of groups through which the principal being viewed holds the assignment.
    GroupChain(&'c GroupPaths),
}

impl AssignmentColumn<'_> {
    fn heading(&self) -> &str {
        match self {
            Self::Principal => "Who",
            Self::Role => "Role",
            Self::Scope(heading) => heading,
            Self::GroupChain(_) => "Through",
        }
    }

    /// Returns whether this column shows that the assignment is held through a group. Such a row
    /// has no Remove link: the page is about one member, but removing the assignment would take the
    /// role from the whole group.
    fn is_through_a_group(self, model: &UiModel, assignment: &Assignment) -> bool {
        matches!(self, Self::GroupChain(paths) if !paths.path_to(model.policy(), assignment.principal.into()).is_empty())
    }

    fn cell(self, model: &UiModel, assignment: &Assignment) -> Markup {
        let policy = model.policy();
        match self {
            Self::Principal => links::principal(model, assignment.principal),
            Self::Role => links::role(model, assignment.role),
            Self::Scope(_) => links::scope(model, &policy.strings[assignment.scope]),
            Self::GroupChain(paths) => {
                links::group_chain(model, &paths.path_to(policy, assignment.principal.into()))
            }
        }
    }
}

pub fn assignment_table(
    context: &PageContext<'_>,
    page_field: &str,
    assignments: &[&Assignment],
    columns: &[AssignmentColumn<'_>],
) -> Markup {
    let model = context.model;
    let page = paginate(context, page_field, assignments);
    html! {
        table.rules {
            thead { tr {
                @for column in columns { th scope="col" { (column.heading()) } }
                th.file scope="col" { "Written in" }
                @if context.settings.may_edit { th.edit scope="col" { span.unseen { "Edit" } } }
            } }
            tbody {
                @for assignment in page.items {
                    @let view = AssignmentView::new(assignment, model.policy(), "/", context.now);
                    tr {
                        @for (position, column) in columns.iter().enumerate() {
                            td data-label=(column.heading()) { div {
                                (column.cell(model, assignment))
                                @if position == RESTRICTIONS_COLUMN { (restriction_badges(model, (&view).into())) (description(model, assignment.location)) }
                            } }
                        }
                        td data-label="Written in" { (elements::file_location(&view.file, view.line)) }
                        @if context.settings.may_edit {
                            td.end {
                                @if !columns.iter().any(|column| column.is_through_a_group(model, assignment)) {
                                    (remove_link(model, assignment, &view))
                                }
                            }
                        }
                    }
                }
            }
        }
        (page.links)
    }
}

/// The dates and condition of an assignment, taken from the policy or from an audit event.
pub struct DisplayedRestrictions<'l> {
    pub start: Option<&'l str>,
    pub end: Option<&'l str>,
    pub condition: Option<&'l str>,
    pub is_inactive: bool,
}

impl<'l> From<&'l AssignmentView> for DisplayedRestrictions<'l> {
    fn from(view: &'l AssignmentView) -> Self {
        Self {
            start: view.start_date_time.as_deref(),
            end: view.end_date_time.as_deref(),
            condition: view.condition.as_deref(),
            is_inactive: !view.active,
        }
    }
}

pub fn restriction_badges(model: &UiModel, restrictions: DisplayedRestrictions<'_>) -> Markup {
    html! {
        div {
            @if restrictions.is_inactive { span.badge.warn { "Not active now" } " " }
            @if let Some(start) = restrictions.start { span.badge { "From " (format_time(start)) } " " }
            @if let Some(end) = restrictions.end { span.badge { "Until " (format_time(end)) } " " }
            @if let Some(condition) = restrictions.condition {
                details { summary { "Only if a condition is true" } (links::condition(model, condition)) }
            }
        }
    }
}

/// Renders the `description` of the rule at `location`, if it has one.
pub fn description(model: &UiModel, location: SourceLocation) -> Markup {
    const MAX_BYTES: usize = 2048;
    html! {
        @if let Some(text) = model.rule_descriptions.get(&location) {
            small.reason { (to_single_line(&text[..text.floor_char_boundary(MAX_BYTES)])) @if text.len() > MAX_BYTES { "…" } }
        }
    }
}

/// Formats an RFC 3339 time as `2030-01-31 08:00 UTC`. Seconds are shown only if they are not zero.
pub fn format_time(rfc_3339: &str) -> String {
    strip_fractional_seconds(rfc_3339).replace(":00Z", "Z").replace('T', " ").replace('Z', " UTC")
}

fn remove_link(model: &UiModel, assignment: &Assignment, view: &AssignmentView) -> Markup {
    let fields = [
        ("principal", &*view.principal_id),
        ("role", &view.role_definition_id),
        ("scope", &view.scope),
    ];
    html! {
        a.remove href=(View::Remove.url(&fields)) {
            "Remove" span.unseen { " " (view.role_name) " from " (links::principal_text(model, assignment.principal)) }
        }
    }
}

pub fn deny_section(context: &PageContext<'_>, denies: &[&Deny]) -> Markup {
    let (enforced, auditing): (Vec<_>, Vec<_>) = denies.iter().partition(|deny| deny.is_enforced());
    html! {
        (deny_section_with_title("Deny assignments", context, "denies", &enforced))
        (deny_section_with_title("Deny assignments that only audit", context, "audits", &auditing))
    }
}

pub fn deny_section_with_title(
    title: &str,
    context: &PageContext<'_>,
    page_field: &str,
    denies: &[&Deny],
) -> Markup {
    let page = paginate_with_size(DENIES_PER_PAGE, context, page_field, denies);
    html! {
        @if !denies.is_empty() {
            section id=(page_field) {
                (elements::heading_with_count(title, denies.len()))
                @for deny in page.items { (deny_card(context.model, deny)) }
                (page.links)
            }
        }
    }
}

fn deny_card(model: &UiModel, deny: &Deny) -> Markup {
    let strings = &*model.policy().strings;
    let principal_list = |principals: &[PrincipalId]| {
        collapsible_list(principals.iter().map(|&principal| links::principal(model, principal)))
    };
    html! {
        div.card.deny[deny.is_enforced()] {
            h3 {
                (Icon::Deny) span { (strings[deny.display_name()]) }
                @if deny.audit_only { span.badge.warn { "Audit only" } }
                (elements::file_location(&strings[deny.location.file], deny.location.line))
            }
            (description(model, deny.location))
            dl {
                dt { "Who" }
                dd { @if deny.applies_to_everyone { "Everyone" } @else { (principal_list(&deny.principals)) } }
                @if !deny.excluded.is_empty() { dt { "Excluded" } dd { (principal_list(&deny.excluded)) } }
                dt { "Where" }
                dd {
                    (links::scope(model, &strings[deny.scope]))
                    @if deny.only_at_scope { ", and not below it" } @else { " and below" }
                }
                @for block in BlockView::from_blocks(&deny.blocks, strings) { (permission_block(model, &block)) }
                @if let Some(condition) = deny.condition {
                    dt { "Condition" } dd { (links::condition(model, &strings[condition.original])) }
                }
            }
        }
    }
}

/// Renders a permission block as `dt` and `dd` elements, for the caller to put inside a `dl`.
pub fn permission_block(model: &UiModel, block: &BlockView) -> Markup {
    let lists = [
        ("Actions", &block.actions, Plane::Control),
        ("Except", &block.not_actions, Plane::Control),
        ("Data actions", &block.data_actions, Plane::Data),
        ("Except data", &block.not_data_actions, Plane::Data),
    ];
    html! {
        @for (label, patterns, plane) in lists {
            @if !patterns.is_empty() {
                dt { (label) } dd { (pattern_list(patterns, plane)) }
            }
        }
        @if let Some(condition) = &block.condition {
            dt { "Condition for these actions" } dd { (links::condition(model, condition)) }
        }
    }
}

pub fn pattern_list(patterns: &[String], plane: Plane) -> Markup {
    collapsible_list(patterns.iter().map(|pattern| links::action_pattern(pattern, plane)))
}

/// Renders a list whose first few items are visible, and whose other items are collapsed.
pub fn collapsible_list(items: impl ExactSizeIterator<Item = Markup>) -> Markup {
    let unlisted = items.len().saturating_sub(MAX_LISTED_ITEMS);
    let items: Vec<_> = items.take(MAX_LISTED_ITEMS).collect();
    let (expanded, collapsed) = items.split_at(items.len().min(MAX_EXPANDED_ITEMS));
    html! {
        ul.items { @for item in expanded { li { (item) } } }
        @if !collapsed.is_empty() {
            details {
                summary { (collapsed.len() + unlisted) " more" }
                ul.items { @for item in collapsed { li { (item) } } }
                @if unlisted > 0 { p.quiet { "And " (unlisted) " more that are not shown." } }
            }
        }
    }
}
