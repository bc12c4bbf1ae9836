//! Renders the scope tree beside the Scopes view.

use maud::{Markup, html};

use super::check_shortcuts::resource_type;
use crate::policy::scope::ScopeKind;
use crate::ui::html::icons::Icon;
use crate::ui::html::links;
use crate::ui::html::paging::paginate;
use crate::ui::page_context::PageContext;
use crate::ui::scope_tree::ScopeTreeNodeId;
use crate::ui::url::View;

/// A tree with at most this many scopes is fully expanded.
const MAX_EXPANDED_NODES: usize = 20;
/// A larger tree shows this many levels of the path to the selected scope.
const MAX_PATH_DEPTH: usize = 12;

/// A large tree is drawn as the path to a scope, without indentation, and that scope's children.
/// Names then have the same width however deep they are.
pub fn render_tree(context: &PageContext<'_>, scope: &str) -> Markup {
    let tree = &context.model.scope_tree;
    let current = tree.find(scope);
    if tree.nodes.len() <= MAX_EXPANDED_NODES {
        return html! { ul.tree { (subtree(context, tree.root, current)) } };
    }
    let mut opened = tree.nearest(scope, context.model.policy());
    // A scope without children is shown among its siblings, if they fit on one page.
    if let Some(parent) = tree.nodes[opened].parent
        && tree.nodes[opened].children.is_empty()
        && tree.nodes[parent].children.len() <= MAX_EXPANDED_NODES
    {
        opened = parent;
    }
    let path = tree.path_to(opened);
    let page = paginate(context, "below", &tree.nodes[opened].children);
    html! {
        ul.tree {
            @for &node in &path[path.len().saturating_sub(MAX_PATH_DEPTH)..] {
                li {
                    (entry(context, node, current))
                    @if node == opened && !page.items.is_empty() {
                        ul { @for &child in page.items { li { (entry(context, child, current)) } } }
                        (page.links)
                    }
                }
            }
        }
    }
}

fn subtree(
    context: &PageContext<'_>,
    id: ScopeTreeNodeId,
    current: Option<ScopeTreeNodeId>,
) -> Markup {
    let children = &context.model.scope_tree.nodes[id].children;
    html! {
        li {
            (entry(context, id, current))
            @if !children.is_empty() { ul { @for &child in children { (subtree(context, child, current)) } } }
        }
    }
}

fn entry(
    context: &PageContext<'_>,
    id: ScopeTreeNodeId,
    current: Option<ScopeTreeNodeId>,
) -> Markup {
    let tree = &context.model.scope_tree;
    let node = &tree.nodes[id];
    let kind = match ScopeKind::of(&node.scope) {
        ScopeKind::Root => None,
        ScopeKind::Resource => resource_type(&node.scope),
        kind => Some(kind.name().into()),
    };
    html! {
        a href=(View::Scopes.url(&[("scope", &node.scope)])) title=(node.scope) aria-current=[(current == Some(id)).then_some("true")] {
            (Icon::Scope)
            span.label {
                (links::breakable_name(tree.display_name(&node.scope)))
                @if let Some(kind) = kind { " " small { (links::breakable_path(&kind)) } }
            }
            @if node.rule_count > 0 { span.count { (node.rule_count) span.unseen { " role or deny assignments here" } } }
        }
    }
}
