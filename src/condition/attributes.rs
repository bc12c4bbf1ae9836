//! The attributes that a request sends, or that the document of a principal or resource holds.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::AttributeValue;
use crate::text::{Timestamp, case, quoted};

pub(super) const UTC_NOW: &str = "utcnow";

/// Returns the part of a name before its first colon, such as `tags` for `tags:Project`.
pub(super) fn object_name(name: &str) -> Option<&str> {
    name.split_once(':').map(|(object, _)| object)
}

/// The source of an attribute: the resource, the request, the principal or the environment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    /// `@Resource[…]`: the resource that is acted on, in its current state.
    Resource,
    /// `@Request[…]`: details of the action, such as the values that it would write.
    Request,
    /// `@Principal[…]`: the principal that performs the action.
    Principal,
    /// `@Environment[…]`: the circumstances of the request, such as the time.
    Environment,
}

impl Source {
    pub(crate) const ALL: [Self; 4] =
        [Self::Resource, Self::Request, Self::Principal, Self::Environment];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Resource => "resource",
            Self::Request => "request",
            Self::Principal => "principal",
            Self::Environment => "environment",
        }
    }

    pub(crate) fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|source| source.name().eq_ignore_ascii_case(name))
    }

    /// Works like [`Self::from_name`], but also accepts the other name that a condition may use.
    pub(crate) fn from_condition_word(word: &str) -> Option<Self> {
        Self::from_name(word).or(word.eq_ignore_ascii_case("Subject").then_some(Self::Principal))
    }
}

/// One attribute: its source, its name (both case-folded and as written) and its values.
#[derive(Clone, Debug)]
pub(super) struct AttributeEntry {
    source: Source,
    pub folded: String,
    name: String,
    pub values: Vec<AttributeValue>,
}

impl PartialEq for AttributeEntry {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity() && self.values == other.values
    }
}

/// The parts of an entry's name that a condition can distinguish. Case matters only after the first
/// colon: `Tags:a` and `tags:a` have the same identity, but `tags:A` has another.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EntryIdentity<'e> {
    source: Source,
    folded: &'e str,
    key: Option<&'e str>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EntrySortKey<'e> {
    source: Source,
    folded: &'e str,
    name: &'e str,
}

/// An entry's name and values, as written in a document.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct OriginalEntry<'e> {
    name: &'e str,
    values: &'e [AttributeValue],
}

fn original_entries<'e>(entries: &[&'e AttributeEntry]) -> Vec<OriginalEntry<'e>> {
    entries.iter().map(|entry| OriginalEntry { name: &entry.name, values: &entry.values }).collect()
}

fn sorted_values<'e>(entries: &[&'e AttributeEntry]) -> Vec<&'e AttributeValue> {
    let mut values: Vec<_> = entries.iter().flat_map(|entry| &entry.values).collect();
    values.sort();
    values
}

impl AttributeEntry {
    fn identity(&self) -> EntryIdentity<'_> {
        EntryIdentity { source: self.source, folded: &self.folded, key: self.key() }
    }

    fn sort_key(&self) -> EntrySortKey<'_> {
        EntrySortKey { source: self.source, folded: &self.folded, name: &self.name }
    }

    /// Returns the part of the name after the first colon, in its original case.
    pub fn key(&self) -> Option<&str> {
        self.name.split_once(':').map(|(_, key)| key)
    }

    /// Returns the part of the name after the case-folded `prefix`, in its original case. The end
    /// of the prefix is found by counting colons, because case folding can change a string's length
    /// in bytes.
    pub fn key_after(&self, prefix: &str) -> Option<&str> {
        let colons = prefix.matches(':').count();
        self.name.splitn(colons + 1, ':').last()
    }
}

/// A set of attributes, each a named list of values, sorted by source and case-folded name. An
/// attribute with an empty list counts as missing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Attributes(Vec<AttributeEntry>);

/// The reason why an attribute could not be added.
#[derive(Debug)]
pub enum AttributeInsertError {
    Duplicate(String),
    NameTooLong,
}

impl fmt::Display for AttributeInsertError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Duplicate(name) => write!(out, "attribute {} is given twice", quoted(name)),
            Self::NameTooLong => write!(out, "an attribute's name exceeds the limit of 4 KiB"),
        }
    }
}

/// The attribute `UtcNow` has several values, or a value that is not a valid time.
#[derive(Debug, PartialEq)]
pub struct InvalidUtcNow;

impl Attributes {
    pub const MAX_NAME_BYTES: usize = 4096;
    pub const NONE: &Self = &Self(Vec::new());

    /// Adds an attribute. Fails if its name is too long or is already present.
    pub fn insert(
        &mut self,
        source: Source,
        name: String,
        values: Vec<AttributeValue>,
    ) -> Result<(), AttributeInsertError> {
        if name.len() > Self::MAX_NAME_BYTES {
            return Err(AttributeInsertError::NameTooLong);
        }
        let entry = AttributeEntry { source, folded: case::fold(&name).into_owned(), name, values };
        match self.position(source, &entry.folded, &entry.name) {
            Ok(_) => return Err(AttributeInsertError::Duplicate(entry.name)),
            Err(index) => self.0.insert(index, entry),
        }
        Ok(())
    }

    /// Adds an attribute, or replaces the one with exactly the same name.
    pub fn set(&mut self, source: Source, name: String, values: Vec<AttributeValue>) {
        let entry = AttributeEntry { source, folded: case::fold(&name).into_owned(), name, values };
        match self.position(source, &entry.folded, &entry.name) {
            Ok(index) => self.0[index] = entry,
            Err(index) => self.0.insert(index, entry),
        }
    }

    /// Adds one more value to an attribute.
    pub fn push(&mut self, source: Source, name: &str, value: AttributeValue) {
        let folded = case::fold(name).into_owned();
        match self.position(source, &folded, name) {
            Ok(index) => self.0[index].values.push(value),
            Err(index) => self.0.insert(
                index,
                AttributeEntry { source, folded, name: name.into(), values: vec![value] },
            ),
        }
    }

    /// Returns whether there is an attribute that no condition can tell from one with this name.
    pub fn contains_equivalent(&self, source: Source, name: &str) -> bool {
        let folded = case::fold(name).into_owned();
        let wanted = AttributeEntry { source, folded, name: name.into(), values: Vec::new() };
        self.0.iter().any(|entry| entry.identity() == wanted.identity())
    }

    /// Compares only the attributes for which `is_read(source, folded_name)` is true.
    pub fn equal_where(&self, other: &Self, is_read: impl Fn(Source, &str) -> bool) -> bool {
        let is_read = |entry: &&AttributeEntry| is_read(entry.source, &entry.folded);
        self.0.iter().filter(is_read).eq(other.0.iter().filter(is_read))
    }

    /// Adds the attributes from another document for the same principal or resource. The result
    /// does not depend on the order of the documents. If the two documents give one attribute
    /// different values, the error is that attribute's name. An empty list conflicts with nothing.
    pub fn merge(&mut self, other: &Self) -> Result<(), String> {
        for (identity, incoming) in other.group_by_identity() {
            let same_name = self.entries_with_prefix(identity.source, identity.folded);
            let same_name = same_name.take_while(|entry| entry.folded == identity.folded);
            let existing: Vec<_> = same_name.filter(|entry| entry.identity() == identity).collect();
            if !existing.is_empty() {
                let keeps_existing =
                    match (&sorted_values(&existing)[..], &sorted_values(&incoming)[..]) {
                        // The values are the same, but may be in another order or under a name in
                        // another case. Keep the form that sorts first, so that the order of the
                        // documents does not matter.
                        (old_values, new_values) if old_values == new_values => {
                            original_entries(&existing) <= original_entries(&incoming)
                        }
                        (_, []) => true,
                        ([], _) => false,
                        _ => return Err(incoming[0].name.clone()),
                    };
                if keeps_existing {
                    continue;
                }
                self.0.retain(|entry| entry.identity() != identity);
            }
            for entry in incoming {
                self.set(entry.source, entry.name.clone(), entry.values.clone());
            }
        }
        Ok(())
    }

    /// Groups the entries that no condition can distinguish.
    fn group_by_identity(&self) -> BTreeMap<EntryIdentity<'_>, Vec<&AttributeEntry>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for entry in &self.0 {
            groups.entry(entry.identity()).or_default().push(entry);
        }
        groups
    }

    /// Returns the entry's index as `Ok`, or the index at which to insert it as `Err`.
    fn position(&self, source: Source, folded: &str, name: &str) -> Result<usize, usize> {
        let sort_key = EntrySortKey { source, folded, name };
        self.0.binary_search_by(|entry| entry.sort_key().cmp(&sort_key))
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|entry| entry.values.is_empty())
    }

    /// Returns the number of values. An attribute with no values counts as one.
    pub fn value_count(&self) -> usize {
        self.0.iter().map(|entry| entry.values.len().max(1)).sum()
    }

    /// Returns the total length of the names in bytes. For `tags:a` and `tags:b`, the shared
    /// `tags:` counts twice.
    pub fn total_name_bytes(&self) -> usize {
        self.0.iter().map(|entry| entry.name.len()).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Source, &str, &[AttributeValue])> {
        self.0.iter().map(|entry| (entry.source, &*entry.name, &*entry.values))
    }

    /// Returns the entries of `source` whose case-folded names start with `prefix`.
    pub(super) fn entries_with_prefix<'a>(
        &'a self,
        source: Source,
        prefix: &str,
    ) -> impl Iterator<Item = &'a AttributeEntry> {
        let first =
            self.0.partition_point(|entry| (entry.source, &*entry.folded) < (source, prefix));
        self.0[first..]
            .iter()
            .take_while(move |entry| entry.source == source && entry.folded.starts_with(prefix))
    }

    fn contains(&self, source: Source, folded: &str) -> bool {
        self.entries_with_prefix(source, folded).next().is_some_and(|first| first.folded == folded)
    }

    /// Returns whether these attributes, which are from a resource's document, override the
    /// request's attribute with this case-folded name. A document that has an attribute named just
    /// `tags`, even an empty one, overrides every `tags:key`.
    pub(super) fn overrides(&self, folded: &str) -> bool {
        let has = |name| self.contains(Source::Resource, name);
        has(folded) || object_name(folded).is_some_and(has)
    }

    /// Returns the time in the environment attribute `UtcNow`, or `None` if the attribute is
    /// missing.
    pub fn utc_now(&self) -> Result<Option<Timestamp>, InvalidUtcNow> {
        let entries = self
            .entries_with_prefix(Source::Environment, UTC_NOW)
            .filter(|entry| entry.folded == UTC_NOW);
        let mut values = entries.flat_map(|entry| &entry.values);
        let Some(first) = values.next() else { return Ok(None) };
        if values.next().is_some() {
            return Err(InvalidUtcNow);
        }
        let AttributeValue::Text(text) = first else { return Err(InvalidUtcNow) };
        let instant = Timestamp::parse(text).ok_or(InvalidUtcNow)?;
        Ok(Some(instant))
    }

    /// Converts the attributes to the JSON form that a request's body uses.
    pub fn to_json(&self) -> BTreeMap<&'static str, serde_json::Map<String, serde_json::Value>> {
        let mut sources: BTreeMap<_, serde_json::Map<_, _>> = BTreeMap::new();
        for (source, name, values) in self.iter() {
            let json = match values {
                [value] => value.to_json(),
                values => values.iter().map(AttributeValue::to_json).collect(),
            };
            sources.entry(source.name()).or_default().insert(name.into(), json);
        }
        sources
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn principal_attributes(entries: &[(&str, &[i64])]) -> Attributes {
        let mut attributes = Attributes::default();
        for &(name, numbers) in entries {
            let values = numbers.iter().copied().map(AttributeValue::Integer).collect();
            attributes.insert(Source::Principal, name.into(), values).unwrap();
        }
        attributes
    }

    fn principal_json(attributes: &Attributes) -> serde_json::Value {
        json!(attributes.to_json())["principal"].clone()
    }

    #[test]
    fn insert_rejects_duplicate_and_overlong_names() {
        let mut attributes = principal_attributes(&[("level", &[1])]);
        let repeated = attributes.insert(Source::Principal, "level".into(), Vec::new());
        assert_eq!(repeated.unwrap_err().to_string(), "attribute `level` is given twice");
        let longest = "n".repeat(Attributes::MAX_NAME_BYTES);
        let too_long = attributes.insert(Source::Principal, format!("{longest}n"), Vec::new());
        assert!(matches!(too_long, Err(AttributeInsertError::NameTooLong)));
        assert!(attributes.insert(Source::Principal, longest, Vec::new()).is_ok());
    }

    #[test]
    fn push_appends_to_existing_values() {
        let mut attributes = principal_attributes(&[("level", &[1]), ("none", &[])]);
        attributes.push(Source::Principal, "level", AttributeValue::Integer(2));
        attributes.push(Source::Principal, "admin", AttributeValue::Bool(true));
        assert_eq!(
            principal_json(&attributes),
            json!({"admin": true, "level": [1, 2], "none": []})
        );
        assert_eq!(attributes.value_count(), 4);
    }

    #[test]
    fn names_are_case_sensitive_only_after_the_colon() {
        assert_eq!(
            principal_attributes(&[("Tags:a", &[1])]),
            principal_attributes(&[("tags:a", &[1])])
        );
        assert_ne!(
            principal_attributes(&[("tags:A", &[1])]),
            principal_attributes(&[("tags:a", &[1])])
        );
    }

    #[test]
    fn prefix_search_stays_within_one_source() {
        let mut attributes =
            principal_attributes(&[("tag", &[1]), ("Tags:B", &[1]), ("tags:a", &[1])]);
        attributes.push(Source::Environment, "tags:c", AttributeValue::Integer(1));
        let entries = attributes.entries_with_prefix(Source::Principal, "tags:");
        let keys: Vec<_> = entries.filter_map(|entry| entry.key_after("tags:")).collect();
        assert_eq!(keys, ["a", "B"]);
    }

    #[test]
    fn merge_is_commutative() {
        let one = principal_attributes(&[("level", &[1, 2]), ("tags:a", &[3])]);
        let other = principal_attributes(&[("Level", &[2, 1]), ("tags:A", &[4])]);
        for (first, second) in [(&one, &other), (&other, &one)] {
            let mut merged = first.clone();
            merged.merge(second).unwrap();
            assert_eq!(principal_json(&merged), json!({"Level": [2, 1], "tags:A": 4, "tags:a": 3}));
        }
    }

    #[test]
    fn merge_reports_the_conflicting_attribute() {
        let mut existing = principal_attributes(&[("level", &[1])]);
        let incoming = principal_attributes(&[("age", &[30]), ("LEVEL", &[2])]);
        assert_eq!(existing.merge(&incoming), Err("LEVEL".into()));
    }

    #[test]
    fn utc_now_must_be_a_single_valid_time() {
        let mut attributes = Attributes::default();
        assert_eq!(attributes.utc_now(), Ok(None));
        let time = AttributeValue::Text("1970-01-01T00:00:01Z".into());
        attributes.push(Source::Environment, "UtcNow", time.clone());
        assert_eq!(attributes.utc_now(), Ok(Some(Timestamp(1_000_000_000))));
        attributes.push(Source::Environment, "utcnow", time);
        assert_eq!(attributes.utc_now(), Err(InvalidUtcNow));

        let mut invalid = Attributes::default();
        invalid.push(Source::Environment, "UtcNow", AttributeValue::Text("noon".into()));
        assert_eq!(invalid.utc_now(), Err(InvalidUtcNow));
    }
}
