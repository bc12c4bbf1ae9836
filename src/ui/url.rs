//! Builds and parses the web UI's URLs. Each view is one path segment below the secret token, so
//! links can be relative and never contain the token.

use crate::policy::Plane;

/// The field of Check access that marks a counterexample which needs an eligibility to be activated.
pub const ELIGIBLE_FIELD: &str = "eligible";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum View {
    Scopes,
    Check,
    Principals,
    Roles,
    Actions,
    Review,
    /// The Review view's download.
    ReviewCsv,
    Guardrails,
    History,
    Changes,
    Add,
    Remove,
}

impl View {
    const ALL: [Self; 12] = [
        Self::Scopes,
        Self::Check,
        Self::Principals,
        Self::Roles,
        Self::Actions,
        Self::Review,
        Self::ReviewCsv,
        Self::Guardrails,
        Self::History,
        Self::Changes,
        Self::Add,
        Self::Remove,
    ];

    pub fn from_segment(segment: &str) -> Option<Self> {
        if segment.is_empty() {
            return Some(Self::Scopes);
        }
        Self::ALL.into_iter().find(|view| view.segment() == segment)
    }

    pub fn segment(self) -> &'static str {
        match self {
            Self::Scopes => "scopes",
            Self::Check => "check",
            Self::Principals => "principals",
            Self::Roles => "roles",
            Self::Actions => "actions",
            Self::Review => "review",
            Self::ReviewCsv => "report.csv",
            Self::Guardrails => "guardrails",
            Self::History => "history",
            Self::Changes => "changes",
            Self::Add => "add",
            Self::Remove => "remove",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Scopes => "Scopes",
            Self::Check => "Check access",
            Self::Principals => "Principals",
            Self::Roles => "Roles",
            Self::Actions => "Actions",
            Self::Review | Self::ReviewCsv => "Review",
            Self::Guardrails => "Guardrails",
            Self::History => "History",
            Self::Changes => "Changes",
            Self::Add => "Add access",
            Self::Remove => "Remove access",
        }
    }

    /// Returns the relative URL of this view with `fields` as its query. Empty fields are omitted.
    pub fn url(self, fields: &[(&str, &str)]) -> String {
        let non_empty: Vec<_> = fields.iter().filter(|(_, value)| !value.is_empty()).collect();
        if non_empty.is_empty() {
            return self.segment().into();
        }
        // Pairs of strings always serialize.
        format!("{}?{}", self.segment(), serde_urlencoded::to_string(non_empty).unwrap_or_default())
    }
}

/// Returns the URL of Check access for a request, given as the JSON body of a check.
pub fn check_of_request(request: &serde_json::Value, other_fields: &[(&str, &str)]) -> String {
    let text = |key: &str| request[key].as_str().unwrap_or_default();
    let attributes = request.get("attributes").map(json_for_field).unwrap_or_default();
    let plane = request["isDataAction"]
        .as_bool()
        .map_or("", |is_data| Plane::from_is_data_action(is_data).name());
    let mut fields = vec![
        ("principal", text("principal")),
        ("action", text("action")),
        ("scope", text("scope")),
        ("plane", plane),
        ("sub", text("subOperation")),
        ("account", if request["isAccount"] == true { "on" } else { "" }),
        ("json", &attributes),
    ];
    let groups = request["groups"].as_array().into_iter().flatten();
    fields.extend(groups.filter_map(|group| Some(("group", group.as_str()?))));
    fields.extend_from_slice(other_fields);
    View::Check.url(&fields)
}

/// A browser would submit another character for one of U+0080 to U+009F, so those are escaped too.
fn json_for_field(value: &serde_json::Value) -> String {
    let mut json = String::new();
    for character in value.to_string().chars() {
        if character.is_control() {
            json += &format!("\\u{:04x}", u32::from(character));
        } else {
            json.push(character);
        }
    }
    json
}

/// The fields after a URL's `?`.
pub struct UrlQuery(Vec<(String, String)>);

impl UrlQuery {
    pub fn parse(text: &str) -> Self {
        // Parsing into pairs of strings cannot fail.
        Self(serde_urlencoded::from_str(text).unwrap_or_default())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the first value of a field, or an empty string if the field is absent.
    pub fn get(&self, name: &str) -> &str {
        let field = self.0.iter().find(|(key, _)| key == name);
        field.map_or("", |(_, value)| value)
    }

    /// Returns the value without surrounding white space. Use it for fields that people type or
    /// paste into.
    pub fn get_trimmed(&self, name: &str) -> &str {
        self.get(name).trim()
    }

    /// Returns every non-empty value of a repeated field, trimmed.
    pub fn get_all_trimmed(&self, name: &str) -> Vec<&str> {
        let matching = self.0.iter().filter(|(key, _)| key == name);
        matching.map(|(_, value)| value.trim()).filter(|value| !value.is_empty()).collect()
    }

    /// Returns the filled-in fields whose names are attributes, such as `@Resource[amount]`.
    pub fn attribute_fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields().filter(|(name, value)| name.starts_with('@') && !value.trim().is_empty())
    }

    pub fn fields(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (&**key, &**value))
    }

    /// Returns all the fields, with `new` in place of the value `old` of the field `name`.
    pub fn with_value_replaced<'q>(
        &'q self,
        name: &str,
        old: &str,
        new: &'q str,
    ) -> Vec<(&'q str, &'q str)> {
        let replace = |(key, value): (&'q str, &'q str)| {
            (key, if key == name && value.trim() == old.trim() { new } else { value })
        };
        self.fields().map(replace).collect()
    }

    /// Returns all the fields, with `name` set to `value`.
    pub fn with_field<'q>(&'q self, name: &'q str, value: &'q str) -> Vec<(&'q str, &'q str)> {
        let mut fields = Vec::from_iter(self.fields().filter(|&(key, _)| key != name));
        fields.push((name, value));
        fields
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_in_a_field_has_no_control_character() {
        assert_eq!(json_for_field(&"é\u{85}\n".into()), r#""é\u0085\n""#);
    }

    #[test]
    fn a_url_round_trips_any_text_and_stays_relative() {
        let text = "//x/../?a=b&c#\"<\n é+%";
        let link = View::Roles.url(&[("role", text), ("empty", "")]);
        let (segment, query) = link.split_once('?').unwrap();
        assert_eq!(View::from_segment(segment), Some(View::Roles));
        assert_eq!(UrlQuery::parse(query).get("role"), text);
        assert!(!query.contains(['/', '#', '"', '<', '&']), "{query}");
    }
}
