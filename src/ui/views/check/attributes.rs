//! Collects a request's attributes from the three kinds of field in the Check access form: JSON,
//! the "Attribute" fields, and the *labelled* field of each attribute that a condition reads.
//!
//! An attribute that is in two kinds of field is an error. Merging its values, or choosing one of
//! them, could check another request than the one that was meant.

use std::error::Error;

use crate::condition::attribute_name::is_sub_operation;
use crate::condition::{AttributeValue, Attributes};
use crate::policy::request::attributes_json;
use crate::text::quoted;
use crate::ui::typed_attribute::{self, TypedName};
use crate::ui::url::UrlQuery;

struct TypedAttribute<'q> {
    name: TypedName<'q>,
    value: &'q str,
}

pub fn all(query: &UrlQuery) -> Result<Attributes, Box<dyn Error>> {
    let mut attributes = unlabelled(query)?;
    let mut labelled: Vec<TypedAttribute<'_>> = Vec::new();
    for (name, value) in query.attribute_fields() {
        let typed = parse_new(name, value, &attributes)?;
        // Conditions may spell one attribute in several ways, and each spelling has a field.
        if labelled.iter().any(|other| other.name.shares_values_with(&typed.name)) {
            return Err(given_twice(&typed.name));
        }
        labelled.push(typed);
    }
    add(&mut attributes, &labelled);
    if attributes.iter().any(|(source, name, _)| is_sub_operation(source, name)) {
        return Err("`subOperation` is not an attribute; give it in the Sub-operation field".into());
    }
    Ok(attributes)
}

/// Returns the attributes of the JSON and of the "Attribute" fields.
pub fn unlabelled(query: &UrlQuery) -> Result<Attributes, Box<dyn Error>> {
    let mut attributes = Attributes::default();
    // A link to a counterexample uses JSON, which keeps the type and the white space of each value.
    if let [json, ..] = query.get_all_trimmed("json")[..] {
        let mut deserializer = serde_json::Deserializer::from_str(json);
        attributes = attributes_json::deserialize(&mut deserializer)?;
        deserializer.end()?;
    }
    let mut written = Vec::new();
    for text in query.get_all_trimmed("attribute") {
        let (name, value) = typed_attribute::split(text)?;
        written.push(parse_new(name, value, &attributes)?);
    }
    add(&mut attributes, &written);
    Ok(attributes)
}

/// Returns the name and the value in each Attribute field and labelled field, exactly as they were typed.
pub fn as_typed(query: &UrlQuery) -> impl Iterator<Item = (&str, &str)> {
    query.fields().filter_map(|(field, value)| match field {
        "attribute" => typed_attribute::split(value).ok(),
        _ => field.starts_with('@').then_some((field, value)),
    })
}

fn parse_new<'q>(
    name: &'q str,
    value: &'q str,
    earlier: &Attributes,
) -> Result<TypedAttribute<'q>, Box<dyn Error>> {
    let name = TypedName::parse(name)?;
    if name.is_in(earlier) {
        return Err(given_twice(&name));
    }
    Ok(TypedAttribute { name, value: value.trim() })
}

fn given_twice(name: &TypedName<'_>) -> Box<dyn Error> {
    format!(
        "the attribute {} is in two fields of the form; keep only one of them, or use Attribute fields for both",
        quoted(name.name)
    )
    .into()
}

/// A key of `tags&$keys$&` becomes the attribute `tags:KEY`, with an empty value unless it has another.
fn add(attributes: &mut Attributes, typed: &[TypedAttribute<'_>]) {
    for TypedAttribute { name, value } in typed.iter().filter(|typed| !typed.name.is_key_list) {
        attributes.push(name.source, name.name, AttributeValue::Text((*value).into()));
    }
    for TypedAttribute { name, value } in typed.iter().filter(|typed| typed.name.is_key_list) {
        let tag = format!("{}:{value}", name.name);
        if !attributes.contains_equivalent(name.source, &tag) {
            attributes.push(name.source, &tag, AttributeValue::Text(String::new()));
        }
    }
}
