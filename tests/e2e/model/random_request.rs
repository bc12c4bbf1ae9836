//! Proptest strategies that generate requests, as JSON.
//!
//! Tests draw hundreds of thousands of values here. `select` from a list with repeats is much
//! cheaper than `prop_oneof!`, so that is how choices are weighted.

use proptest::bool::weighted;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::condition::OperatorFamily;
use super::random_condition::literals;
use super::{ACTIONS, ConditionMode, TIMES, USERS, principals, scopes};

/// Other ways to refer to the model's users, and two names that refer to no user. (`bo` is not
/// `Bo`, because such an id is case-sensitive.)
const NAME_VARIANTS: [&str; 5] =
    ["bo", "nobody", "USER1@example.com", "0A1B2C3D00004000800000000000000F", "DEE@example.com"];
const SCOPE_SUFFIXES: &[&str] = &["", "", "/child", "//deep/er/", "0"];
const SUBSCRIPTION_FORMS: &[&str] =
    &["/subscriptions/s2", "/providers/microsoft.subscription/subscriptions/S2"];
const REQUEST_TIMES: &[&str] =
    &[TIMES[0], TIMES[1], "2019-06-01T00:00:00Z", "2025-06-01T00:00:00Z"];

/// Generates a list of requests, `average` long on average. The minimum length is one, so that a
/// failing list can shrink to the one request that fails.
pub fn requests(conditions: ConditionMode, average: usize) -> impl Strategy<Value = Vec<Value>> {
    vec(request(conditions), 1..2 * average)
}

prop_compose! {
    fn request(conditions: ConditionMode)(
        mut attributes in attributes(conditions),
        principal in select([&principals()[..], &USERS, &NAME_VARIANTS].concat()),
        action in select(&ACTIONS[..]),
        scope in scope(),
        is_data_action in select(&[None, None, Some(false), Some(true)][..]),
        groups in request_groups(),
        now in select(REQUEST_TIMES),
        sub_operation in select(&[None, Some("Blob.List")][..]),
    ) -> Value {
        attributes["environment"] = json!({"UtcNow": now});
        let mut request = json!({
            "principal": principal,
            "action": action,
            "scope": scope,
            "isDataAction": is_data_action,
            "groups": groups,
            "subOperation": sub_operation,
        });
        request["attributes"] = attributes;
        request
    }
}

prop_compose! {
    pub fn scope()(
        base in select(scopes()),
        suffix in select(SCOPE_SUFFIXES),
        subscription in select(SUBSCRIPTION_FORMS),
    ) -> String {
        format!("{base}{suffix}").replace(SUBSCRIPTION_FORMS[0], subscription)
    }
}

prop_compose! {
    fn request_groups()(
        has_groups in weighted(0.2),
        groups in vec(select(principals()), 1..=2),
    ) -> Vec<&'static str> {
        if has_groups { groups } else { Vec::new() }
    }
}

/// Generates a request's `attributes`, for the sources `resource`, `request` and `principal`.
pub fn attributes(conditions: ConditionMode) -> BoxedStrategy<Value> {
    if conditions == ConditionMode::Without {
        return Just(json!({})).boxed();
    }
    proptest::array::uniform8(attribute_value())
        .prop_map(|[a, b, c, d, e, f, g, h]| {
            json!({
                "resource": {"x": a, "y": b, "tags": {"Key": c, "key": d}},
                "request": {"x": e, "tags:red": f},
                "principal": {"x": g, "y": h},
            })
        })
        .boxed()
}

#[derive(Clone, Copy, Debug)]
enum ValueForm {
    Absent,
    Single,
    List,
}

prop_compose! {
    fn attribute_value()(
        form in select(&[ValueForm::Absent, ValueForm::Single, ValueForm::Single, ValueForm::Single, ValueForm::List][..]),
        single in select(single_values()),
        list in vec(select(single_values()), 0..=3),
    ) -> Value {
        match form {
            ValueForm::Absent => Value::Null,
            ValueForm::Single => single,
            ValueForm::List => list.into(),
        }
    }
}

/// Returns the values to select an attribute from. Three eighths are strings, and each other family
/// has one eighth. The last eighth is edge cases, such as a number in a string.
fn single_values() -> Vec<Value> {
    // This is a multiple of every pool's length, so that a pool's values are equally likely.
    const VALUES_PER_POOL: usize = 24;
    let pools = [
        literals(OperatorFamily::String),
        literals(OperatorFamily::String),
        literals(OperatorFamily::String),
        literals(OperatorFamily::Numeric),
        literals(OperatorFamily::DateTime),
        literals(OperatorFamily::Guid),
        literals(OperatorFamily::Bool),
        vec![json!("7"), json!("TRUE"), json!(7.5), json!("r*")],
    ];
    pools.iter().flat_map(|pool| pool.iter().cycle().take(VALUES_PER_POOL)).cloned().collect()
}
