//! Azure's language for attribute-based access control (ABAC) conditions.
//!
//! A condition is parsed once, and then evaluates to true, false or undetermined. This file defines
//! the syntax tree. Start with the modules `parse` and `evaluate`.
//!
//! These words are used throughout:
//!
//! - A *term* is one comparison, or one use of `Exists`, `ActionMatches` or `SubOperationMatches`.
//!   `AND`, `OR` and `NOT` combine terms.
//! - *Undetermined* is the result of a comparison that cannot be made, such as one between a string
//!   and a number. It stops a role assignment from granting, and makes a deny assignment apply.
//! - A *document* is the policy's entry for a principal or a resource. Its attributes override
//!   those that a request sends.
//! - An attribute named `tags:Project` has the *object* `tags` and the *key* `Project`.
//! - The *budget* limits the steps that one request may spend on conditions. See [`Budget`].

pub mod attribute_name;
mod attributes;
mod attributes_by_action;
mod azure_attributes;
mod budget;
mod canonical;
mod cause;
mod compare;
mod comparison_group;
mod evaluate;
mod facts;
mod formula;
mod guards;
mod like;
mod operator;
mod parse;
mod read_set;
mod residual;
mod scanner;
pub mod solver;
pub mod sql;
mod syntax_error;
mod trace;
mod truth;
mod value;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub use attributes::{Attributes, InvalidUtcNow, Source};
pub use attributes_by_action::attributes_for_action;
pub use azure_attributes::MisnamedAttribute;
pub use budget::Budget;
pub use cause::ConditionCause;
pub use evaluate::Effect;
pub use facts::{ConditionFacts, RequestFacts};
pub use formula::{Atom, ConditionInputs, DocumentAttributes, Formula};
pub use parse::Connective;
pub use read_set::AttributeReadSet;
pub use residual::{ResidualCondition, RowAttribute};
pub use syntax_error::{ConditionSyntaxError, ErrorSpan};
pub use trace::{ByteBudget, PartKind, TermTrace, Trace};
pub use truth::{Truth, TruthBounds};
pub use value::AttributeValue;

use compare::TypedValue;
use operator::Operator;

use crate::text::Timestamp;

/// A parsed and type-checked condition.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Condition {
    text: String,
    root: Expression,
    reads_clock: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Expression {
    All(Vec<Expression>),
    Any(Vec<Expression>),
    Not(Box<Expression>),
    /// A term, and its byte range in the condition's text.
    Term(Box<Term>, Range<usize>),
}

/// One comparison or function call, which is a leaf of the syntax tree.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Term {
    ActionMatches(String),
    SubOperationMatches(String),
    Exists(Attribute),
    Compare(Operand, Operator, Operand),
    /// Takes the place of an entire stored condition that no longer parses.
    Unparsable,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Operand {
    Attribute(Attribute),
    Literals(Vec<TypedValue<'static>>),
}

/// A reference to an attribute, such as `@Resource[tags:Project]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Attribute {
    source: Source,
    /// The case-folded name, without a suffix such as `&$keys$&`. For [`AttributeSelection::Keys`]
    /// it ends in a colon, so `tags&$keys$&` is stored as `tags:`.
    name: String,
    selection: AttributeSelection,
    span: Range<usize>,
}

/// What an attribute reference reads, as chosen by the optional suffix at the end of its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum AttributeSelection {
    /// With no suffix: the attribute's values.
    Values,
    /// `name:Key<$key_case_sensitive$>`: the values, but only if the key has exactly this case.
    ValuesOfKey(String),
    /// `name&$keys$&`: the keys of all attributes named `name:key`.
    Keys,
}

impl Condition {
    fn new(text: &str, root: Expression) -> Self {
        let mut condition = Self { text: text.into(), root, reads_clock: false };
        let reads_clock = condition.attributes().any(Attribute::is_clock);
        condition.reads_clock = reads_clock;
        condition
    }

    /// Returns a placeholder for a stored condition that an earlier release accepted and this
    /// release cannot parse. The placeholder always evaluates to undetermined.
    pub fn unparsable(text: &str) -> Self {
        let root = Expression::Term(Box::new(Term::Unparsable), 0..text.len());
        Self::new(text, root)
    }

    pub fn is_unparsable(&self) -> bool {
        let Expression::Term(term, _) = &self.root else { return false };
        matches!(**term, Term::Unparsable)
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Returns whether the condition reads `@Environment[UtcNow]`.
    pub fn reads_clock(&self) -> bool {
        self.reads_clock
    }

    /// Returns the literal times that the condition compares with `UtcNow`.
    pub fn compared_times(&self) -> Vec<Timestamp> {
        let mut times = Vec::new();
        for SpannedTerm { term, .. } in self.terms() {
            let Term::Compare(left, _, right) = term else { continue };
            if !term.attributes().any(Attribute::is_clock) {
                continue;
            }
            for literal in left.literals().iter().chain(right.literals()) {
                if let TypedValue::Number(nanoseconds) = literal {
                    times.push(Timestamp(*nanoseconds));
                }
            }
        }
        times
    }

    /// Returns whether the condition reads any attribute of `source`.
    pub fn reads_source(&self, source: Source) -> bool {
        self.attributes().any(|attribute| attribute.source == source)
    }

    fn attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.terms().flat_map(|spanned| spanned.term.attributes())
    }

    /// Returns every term, in the order in which they are written.
    fn terms(&self) -> TermIter<'_> {
        TermIter { pending: vec![&self.root] }
    }
}

struct SpannedTerm<'c> {
    term: &'c Term,
    /// The term's byte range in the condition's text.
    span: Range<usize>,
}

struct TermIter<'c> {
    /// A stack of the expressions still to visit, with the leftmost on top.
    pending: Vec<&'c Expression>,
}

impl<'c> Iterator for TermIter<'c> {
    type Item = SpannedTerm<'c>;

    fn next(&mut self) -> Option<Self::Item> {
        while let Some(expression) = self.pending.pop() {
            match expression {
                Expression::All(parts) | Expression::Any(parts) => {
                    self.pending.extend(parts.iter().rev());
                }
                Expression::Not(inner) => self.pending.push(inner),
                Expression::Term(term, span) => {
                    return Some(SpannedTerm { term, span: span.clone() });
                }
            }
        }
        None
    }
}

impl Term {
    fn attributes(&self) -> impl Iterator<Item = &Attribute> {
        let attributes = match self {
            Self::ActionMatches(_) | Self::SubOperationMatches(_) | Self::Unparsable => {
                [None, None]
            }
            Self::Exists(attribute) => [Some(attribute), None],
            Self::Compare(left, _, right) => [left.attribute(), right.attribute()],
        };
        attributes.into_iter().flatten()
    }
}

impl Operand {
    fn literals(&self) -> &[TypedValue<'static>] {
        match self {
            Self::Attribute(_) => &[],
            Self::Literals(literals) => literals,
        }
    }

    fn attribute(&self) -> Option<&Attribute> {
        match self {
            Self::Attribute(attribute) => Some(attribute),
            Self::Literals(_) => None,
        }
    }
}

impl Attribute {
    fn is_clock(&self) -> bool {
        self.source == Source::Environment && self.name == attributes::UTC_NOW
    }

    /// Returns whether this reference reads the attribute with the case-folded `name`, assuming
    /// that the source is the same.
    fn reads_name(&self, name: &str) -> bool {
        if self.selection == AttributeSelection::Keys {
            name.starts_with(&self.name)
        } else {
            name == self.name
        }
    }

    /// Returns the object's name (`tags` for `@Resource[tags:Project]`), or `None` if this is not a
    /// resource attribute with a key. A resource document that has an attribute of that name
    /// overrides all of the object's keys. See [`Attributes::overrides`].
    fn overriding_object(&self) -> Option<&str> {
        attributes::object_name(&self.name).filter(|_| self.source == Source::Resource)
    }

    fn is_sub_operation(&self) -> bool {
        attribute_name::is_sub_operation(self.source, &self.name)
    }
}
