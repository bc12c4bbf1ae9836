//! Generates random policies, `where-can` requests and table rows. Their strings are ones that SQL
//! could misread: quotes, wildcards, backslashes, trailing spaces and case variants.

use proptest::collection::vec;
use proptest::option::weighted;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use crate::documents::*;
use crate::scoped_groups::entry;

pub const ACTION: &str = "docs/read";

const PATHS: [&str; 14] = [
    "/",
    "/a",
    "/a/b",
    "/a/b/c",
    "/ab",
    "/a-b",
    "/a0",
    "/a%",
    "/a_",
    "/a/it's",
    "/a\\",
    "/ä/größe",
    "/subscriptions/one",
    "/subscriptions/two/x",
];
const STRINGS: [&str; 16] = [
    "",
    "a",
    "A",
    "a ",
    "ab",
    "a%",
    "a_",
    "aK",
    "a\u{212a}",
    "it's",
    "a\\",
    "a*",
    "a?",
    "[a]",
    "ä",
    "Ä",
];
const PATTERNS: [&str; 9] = ["*", "a*", "A?", "?", "*%", "?_", "a\\*", "a\\?", "[a]*"];
const NUMBERS: [i64; 4] = [i64::MIN, -1, 0, 2];
const GUIDS: [&str; 3] = [
    "acdd72a7-3385-48ef-bd42-f606fba81ae7",
    "ACDD72A7338548EFBD42F606FBA81AE7",
    "00000000-0000-0000-0000-00000000000f",
];
const INVALID_GUIDS: [&str; 3] =
    ["x", "acdd72a7-338548ef-bd42-f606fba8-1ae7", "acdd72a7-3385-48ef-bd42-f606fba81aeg"];
const ASSIGNEES: [&str; 6] = ["ana", "team", "staff", "claimed", "editors", "sharers"];

fn scopes() -> Vec<String> {
    let groups = ["top", "unit"].map(|id| format!("{MANAGEMENT_GROUP_PREFIX}/{id}").to_lowercase());
    PATHS.map(String::from).into_iter().chain(groups).collect()
}

/// Generates one of `scopes()`, sometimes with upper-case letters.
fn scope() -> impl Strategy<Value = String> {
    (select(scopes()), any::<bool>()).prop_map(|(scope, is_upper_case)| {
        if is_upper_case { scope.replace('a', "A").replace('ä', "Ä") } else { scope }
    })
}

/// Returns a fixed set of rows, at each scope and at a child of it. Some attributes are missing.
pub fn rows() -> Vec<Value> {
    let mut rng = fastrand::Rng::with_seed(1);
    let guids = [GUIDS, INVALID_GUIDS].concat();
    let mut rows = Vec::new();
    for scope in scopes() {
        for below in ["", "/z"].repeat(10) {
            let scope = if below.is_empty() {
                scope.clone()
            } else {
                format!("{}{below}", scope.trim_end_matches('/'))
            };
            let mut row = json!({
                "s": rng.choice(STRINGS), "t": rng.choice(STRINGS), "n": rng.choice(NUMBERS), "m": rng.choice([-1, 0, 2]),
                "g": rng.choice(&guids), "h": rng.choice(&guids), "b": rng.bool(),
            });
            row.as_object_mut().unwrap().retain(|_, _| rng.u8(..4) > 0);
            rows.push(with_fields(row, json!({"scope": scope})));
        }
    }
    rows
}

fn quoted(strings: &[&str]) -> Vec<String> {
    strings.iter().map(|text| format!("'{}'", text.replace('\'', "''"))).collect()
}

/// Generates a comparison of a `@Resource` attribute with another attribute or with literals.
/// `operator` and `names` are regular expressions for the operator and the attribute names.
fn comparison(
    operator: &'static str,
    names: &'static str,
    literals: Vec<String>,
) -> BoxedStrategy<String> {
    let attribute_of = move |source| names.prop_map(move |name| format!("@{source}[{name}]"));
    let literal_list = vec(select(literals), 1..4);
    let other = prop_oneof![
        1 => attribute_of("Resource").prop_map(|name| vec![name]),
        2 => prop_oneof![attribute_of("Principal"), attribute_of("Request")].prop_map(|name| vec![name]),
        5 => literal_list,
    ];
    let quantifier = weighted(0.4, "For(Any|All)Of(Any|All)Values:");
    (attribute_of("Resource"), quantifier, operator, other, prop::bool::weighted(0.2))
        .prop_map(|(row, quantifier, operator, other, is_swapped)| {
            let is_set = quantifier.is_some() && other.len() > 1;
            let other = if is_set { format!("{{{}}}", other.join(", ")) } else { other[0].clone() };
            let [left, right] = if is_swapped { [other, row] } else { [row, other] };
            format!("{left} {}{operator} {right}", quantifier.unwrap_or_default())
        })
        .boxed()
}

fn condition() -> impl Strategy<Value = String> {
    let numeric_operator = "Numeric(Equals|NotEquals|(Less|Greater)Than(Equals)?)";
    let term = prop_oneof![
        8 => comparison("String(Not)?(Equals|StartsWith|EndsWith|Contains)(IgnoreCase)?", "[sSt]", quoted(&STRINGS)),
        6 => comparison("String(Not)?Like(IgnoreCase)?", "[st]", quoted(&[&PATTERNS[..], &STRINGS[8..12]].concat())),
        6 => comparison(numeric_operator, "[nm]", NUMBERS.map(|number| number.to_string()).into()),
        4 => comparison("Guid(Not)?Equals", "[gh]", quoted(&GUIDS)),
        2 => comparison("Bool(Not)?Equals", "b", vec!["true".into(), "false".into()]),
        2 => r"Exists @(Resource|Request)\[[sn]\]",
        2 => r"ActionMatches\{'docs/(read|write)'\}|@Environment\[UtcNow\] DateTime(Less|Greater)Than '2020-01-01T00:00:00Z'",
    ];
    term.prop_recursive(3, 5, 2, |operand| {
        let group = (operand.clone(), "AND|OR", operand.clone())
            .prop_map(|(left, operator, right)| format!("({left} {operator} {right})"));
        prop_oneof![group, operand.prop_map(|inner| format!("NOT {inner}"))]
    })
}

/// Generates attributes, some of which are missing, are lists, or have the wrong type.
fn attributes() -> impl Strategy<Value = Value> {
    let strings =
        || prop_oneof![8 => select(&STRINGS[..]).prop_map(Value::from), 1 => Just(json!(1))];
    let numbers =
        || prop_oneof![8 => select(&NUMBERS[..]).prop_map(Value::from), 1 => Just(json!("x"))];
    let guids = select([&GUIDS[..], &["x"]].concat());
    (
        vec(strings(), 0..3),
        strings(),
        vec(numbers(), 0..3),
        numbers(),
        vec(guids, 0..3),
        any::<Option<bool>>(),
    )
        .prop_map(|(s, t, n, m, g, b)| json!({"s": s, "t": t, "n": n, "m": m, "g": g, "b": b}))
}

prop_compose! {
    fn assignment()(
        assignee in select(&ASSIGNEES[..]),
        role in select(&["Reader", "Reader", "Blocks", "Storage Blob Data Reader"][..]),
        scope in scope(),
        condition in weighted(0.7, condition()),
        end in weighted(0.2, select(&["2020-01-01T00:00:00Z", "2999-01-01T00:00:00Z"][..])),
    ) -> Value {
        let role = if role == "Blocks" && !scope.to_lowercase().starts_with("/a/") { "Reader" } else { role };
        with_fields(assign(assignee, role, &scope), json!({"condition": condition, "endDateTime": end}))
    }
}

prop_compose! {
    fn deny_assignment()(
        assignee in select([&ASSIGNEES[..], &[EVERYONE]].concat()),
        excluded in weighted(0.2, select(&ASSIGNEES[1..])),
        scope in scope(),
        condition in weighted(0.7, condition()),
        is_exact in prop::bool::weighted(0.3),
        effect in weighted(0.1, Just("audit")),
    ) -> Value {
        let excluded = Vec::from_iter(excluded.filter(|excluded| *excluded != assignee));
        let fields = json!({"condition": condition, "excludePrincipals": excluded, "doNotApplyToChildScopes": is_exact, "denyAssignmentEffect": effect});
        with_fields(deny(assignee, "docs/*", &scope), fields)
    }
}

prop_compose! {
    pub fn policy()(
        assignments in vec(assignment(), 1..8),
        denies in vec(deny_assignment(), 0..4),
        blocks in vec(condition(), 2),
        document_attributes in weighted(0.5, attributes()),
        is_enabled in prop::bool::weighted(0.95),
    ) -> Value {
        let blocks = Vec::from_iter(blocks.iter().map(|condition| json!({"actions": ["docs/*"], "condition": condition})));
        let fixed = [
            json!({"type": "User", "id": "ana", "attributes": document_attributes, "accountEnabled": is_enabled}),
            group("team", &["ana"]),
            group("staff", &["team"]),
            group("sharers", &["editors"]),
            assign("padding", "Reader", "/padding"),
            deny("barred", "*", "/padding"),
            json!({"roleName": "Blocks", "assignableScopes": ["/a"], "permissions": blocks}),
            management_group("top", &[&format!("{MANAGEMENT_GROUP_PREFIX}/unit"), "/subscriptions/two"]),
            management_group("unit", &["/subscriptions/one"]),
        ];
        json!([assignments, denies, fixed.into()].concat())
    }
}

prop_compose! {
    pub fn where_can_request()(
        base_scope in prop_oneof![2 => Just("/".to_owned()), 2 => scope(), 1 => Just("/subscriptions".to_owned())],
        groups in vec(Just("claimed"), 0..2),
        entries in vec((select(&ASSIGNEES[..]), prop_oneof![9 => scope(), 1 => Just("/subscriptions".to_owned())]), 0..8),
        has_many_scopes in prop::bool::weighted(0.4),
        request_attributes in attributes(),
        principal_attributes in attributes(),
    ) -> Value {
        let attributes = json!({"request": request_attributes, "principal": principal_attributes});
        let mut entries = Vec::from_iter(entries.iter().map(|(group, scope)| entry(group, scope)));
        // The SQL for a filter of many scopes takes another form.
        for number in (0..101).filter(|_| has_many_scopes) {
            entries.push(entry("padding", &format!("/padding/{number}")));
            entries.push(entry("barred", &format!("/padding/{number}/x")));
        }
        json!({"principal": "ana", "action": ACTION, "scope": base_scope, "groups": groups, "scopedGroups": entries, "attributes": attributes})
    }
}
