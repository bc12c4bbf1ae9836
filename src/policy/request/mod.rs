//! Defines an authorization request, with its builder methods and its JSON form.

pub mod attributes_json;
pub mod scoped_group;

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use self::scoped_group::ScopedGroup;
use super::principal;
use crate::condition::{AttributeValue, Attributes, Source};

/// A request to decide whether a principal may do an action at a scope.
///
/// ```
/// use rbacd::{Request, Source};
///
/// let action = "Billing/invoices/approve/action";
/// let request = Request::new("ana@example.com", action, "/apps/billing")
///     .group("finance")
///     .integer_attribute(Source::Resource, "amount", 250);
/// ```
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields, expecting = "a request")]
#[schemars(description = "A request to decide whether a principal may do an action at a scope.")]
#[must_use]
pub struct Request<'a> {
    /// The principal's id or name. `@caller` means the process that sends the request.
    #[serde(borrow)]
    #[schemars(length(min = 1, max = 4096), example = &"ana@example.com")]
    pub(crate) principal: Cow<'a, str>,
    /// The action, which must not contain `*` or white space.
    #[serde(borrow)]
    #[schemars(length(min = 1, max = 4096), example = &"Microsoft.Compute/virtualMachines/read")]
    pub(crate) action: Cow<'a, str>,
    /// The scope: a path that starts with `/`.
    #[serde(borrow)]
    #[schemars(length(max = 4096), pattern("^/"), example = &"/subscriptions/shop")]
    pub(crate) scope: Cow<'a, str>,
    /// Whether the action is a data action. Send this if the operation catalogue omits the action,
    /// or lists it as both a control action and a data action.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) is_data_action: Option<bool>,
    /// Additional groups that the principal is in, such as those in a sign-in token.
    #[serde(default, deserialize_with = "null_is_default", skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Option<Vec<String>>", length(max = 2048))]
    pub(crate) groups: Vec<Cow<'a, str>>,
    /// Groups that the principal is in only at and below some scope, such as a shared folder.
    #[serde(
        borrow,
        default,
        deserialize_with = "scoped_group::deserialize_list",
        skip_serializing_if = "Vec::is_empty"
    )]
    #[schemars(with = "Option<Vec<ScopedGroup<'static>>>", length(max = 10_000))]
    pub(crate) scoped_groups: Vec<ScopedGroup<'a>>,
    /// Set this when `principal` is a name that someone signed in with. The request is then
    /// invalid if `principal` is `@caller` or a group. Also, a numeric uid or gid that the policy
    /// does not mention could belong to any local Unix user or group that the policy names, so the
    /// deny assignments of all of those apply to it. Such a uid is also refused if any of those
    /// users is disabled.
    #[serde(
        default,
        deserialize_with = "null_is_default",
        skip_serializing_if = "std::ops::Not::not"
    )]
    #[schemars(with = "Option<bool>")]
    pub(crate) is_account: bool,
    /// The sub-operation, which `SubOperationMatches` tests in a condition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sub_operation: Option<Cow<'a, str>>,
    /// The attributes that conditions can read, grouped by source.
    #[serde(default, with = "attributes_json", skip_serializing_if = "Attributes::is_empty")]
    #[schemars(with = "Option<attributes_json::AttributesSchema>")]
    pub(crate) attributes: Attributes,
    /// Set this to add an `explanation` to the response.
    #[serde(
        default,
        deserialize_with = "null_is_default",
        skip_serializing_if = "std::ops::Not::not"
    )]
    #[schemars(with = "Option<bool>")]
    pub(crate) explain: bool,
    /// The number of entries at the end of `groups` that are the Unix groups of `@caller`. They do
    /// not count towards [`Self::MAX_GROUPS`]. A process has at least one group, so a count above 0
    /// also means that the principal was resolved from `@caller`.
    #[serde(skip)]
    pub(crate) caller_group_count: usize,
    /// Whether the request is for permission to read or change the policy itself, rather than to
    /// use a resource. If so, conditions do not see the attributes in the resource's document.
    #[serde(skip)]
    pub(crate) is_about_the_policy: bool,
}

pub(crate) fn null_is_default<'de, D: Deserializer<'de>, T: Default + Deserialize<'de>>(
    json: D,
) -> Result<T, D::Error> {
    Ok(Option::deserialize(json)?.unwrap_or_default())
}

impl<'a> Request<'a> {
    pub(crate) const MAX_GROUPS: usize = 2048;
    pub(crate) const MAX_ATTRIBUTE_VALUES: usize = 1024;

    /// Creates a request with no groups or attributes. The arguments are not validated until the
    /// request is decided.
    #[inline]
    pub fn new(
        principal: impl Into<Cow<'a, str>>,
        action: impl Into<Cow<'a, str>>,
        scope: impl Into<Cow<'a, str>>,
    ) -> Self {
        Self {
            principal: principal.into(),
            action: action.into(),
            scope: scope.into(),
            is_data_action: None,
            groups: Vec::new(),
            scoped_groups: Vec::new(),
            is_account: false,
            sub_operation: None,
            attributes: Attributes::default(),
            explain: false,
            caller_group_count: 0,
            is_about_the_policy: false,
        }
    }

    /// Marks this as a request for a control action that reads or changes the policy itself.
    pub(crate) fn about_the_policy(self) -> Self {
        Self { is_about_the_policy: true, ..self }.data_action(false)
    }

    /// Sets whether the action is a data action. Use this for an action that the operation
    /// catalogue does not list.
    #[inline]
    pub fn data_action(mut self, is_data_action: bool) -> Self {
        self.is_data_action = Some(is_data_action);
        self
    }

    /// Adds a group that the principal is in, such as one from a sign-in token.
    pub fn group(mut self, id: impl Into<Cow<'a, str>>) -> Self {
        self.groups.push(id.into());
        self
    }

    /// Adds a group that the principal is in only at and below `scope`, such as the editors of a
    /// folder that was shared with the principal.
    pub fn group_at(mut self, id: impl Into<Cow<'a, str>>, scope: impl Into<Cow<'a, str>>) -> Self {
        self.scoped_groups.push(ScopedGroup { group: id.into(), scope: scope.into() });
        self
    }

    /// Says that the principal is a name that someone signed in with. The request is then invalid if
    /// that name is `@caller` or a group's.
    pub fn account(mut self) -> Self {
        self.is_account = true;
        self
    }

    /// Sets the sub-operation, such as `Blob.List`.
    pub fn sub_operation(mut self, name: impl Into<Cow<'a, str>>) -> Self {
        self.sub_operation = Some(name.into());
        self
    }

    /// Adds a string, time or GUID attribute for conditions to read. Adding the same name more than
    /// once makes a list of values.
    pub fn attribute(self, source: Source, name: &str, value: impl Into<String>) -> Self {
        self.with_attribute_value(source, name, AttributeValue::Text(value.into()))
    }

    /// Adds an integer attribute. See [`Self::attribute`].
    pub fn integer_attribute(self, source: Source, name: &str, value: i64) -> Self {
        self.with_attribute_value(source, name, AttributeValue::Integer(value))
    }

    /// Adds a boolean attribute. See [`Self::attribute`].
    pub fn bool_attribute(self, source: Source, name: &str, value: bool) -> Self {
        self.with_attribute_value(source, name, AttributeValue::Bool(value))
    }

    fn with_attribute_value(mut self, source: Source, name: &str, value: AttributeValue) -> Self {
        self.attributes.push(source, name, value);
        self
    }

    /// Returns whether the principal is `@caller`, the process that sent the request. With
    /// `is_account`, the principal is a sign-in name, so `@caller` does not have this meaning.
    #[inline]
    pub(crate) fn is_about_caller(&self) -> bool {
        principal::is_caller(&self.principal) && !self.is_account
    }
}
