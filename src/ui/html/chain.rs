//! Draws a chain of boxes joined by labelled arrows, such as from a principal to an action.

use maud::{Markup, html};

use super::icons::Icon;
use super::links;
use crate::policy::PrincipalKind;
use crate::ui::model::UiModel;

/// One box of a chain.
pub struct ChainStep {
    /// The label on the arrow from the previous box.
    pub connector: &'static str,
    pub icon: Icon,
    pub caption: &'static str,
    pub content: Markup,
    /// Whether the rule still applies at this step. The chain breaks at the first `false`.
    pub is_satisfied: bool,
}

impl ChainStep {
    pub fn for_principal(model: &UiModel, connector: &'static str, id: &str) -> Self {
        let principal = model
            .snapshot
            .find_principal(id)
            .map(|principal| &model.policy().principals[principal]);
        let kind = principal.map_or(PrincipalKind::Unknown, |principal| principal.kind);
        Self {
            connector,
            icon: Icon::for_principal_kind(kind),
            caption: links::principal_kind_label(kind),
            content: links::principal_by_id_or_name(model, id),
            is_satisfied: true,
        }
    }
}

pub fn render_chain(steps: &[ChainStep]) -> Markup {
    let first_break = steps.iter().position(|step| !step.is_satisfied).unwrap_or(steps.len());
    html! {
        ol.chain {
            @for (position, step) in steps.iter().enumerate() {
                li.broken[position == first_break].beyond[position > first_break] {
                    @if position > 0 { span.joint { (step.connector) } }
                    div.step {
                        span.kind {
                            (step.icon) (step.caption)
                            @if position == first_break { span.stop { (Icon::No) span.unseen { "The rule stops applying here:" } } }
                        }
                        div { (step.content) }
                    }
                }
            }
        }
    }
}
