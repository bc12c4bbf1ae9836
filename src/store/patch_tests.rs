//! Makes series of edits, and holds each patched snapshot, and its stored form, to a full build.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};

use super::audit::event_builder::events_for_changes;
use super::format;
use super::format1::patch;
use crate::engine::Snapshot;
use crate::load::listing::DirectoryListing;
use crate::load::{DraftFiles, Loader, PolicySources};
use crate::policy::change::{self, Sides};
use crate::policy::{Policy, Request};
use crate::review::where_can::where_can;
use crate::text::Timestamp;

const GROUPS: &str = "/providers/Microsoft.Management/managementGroups";
const PRINCIPALS: [&str; 19] = [
    "ana",
    "ana@example.com",
    "Ana",
    "member",
    "denied",
    "team",
    "outer",
    "team-2",
    "mail",
    "Team Name",
    "new",
    "other",
    "third",
    "pim",
    "x@example.com",
    "y@example.com",
    "unix-user:7",
    "unix-user:bo",
    "unix-group:staff",
];

fn scopes() -> Vec<String> {
    let paths = [
        "/",
        "/a",
        "/A",
        "/a/b",
        "/a/b/c",
        "/ab",
        "/a/É",
        "/a/é/x",
        "/subscriptions",
        "/subscriptions/s",
        "/subscriptions/s/resourceGroups/g",
        "/subscriptions/t",
        "/providers",
    ];
    let groups = ["top", "low"].map(|name| format!("{GROUPS}/{name}"));
    paths.into_iter().map(String::from).chain(groups).collect()
}

fn fixed_documents() -> Vec<Value> {
    let mut documents = vec![
        json!({"type": "User", "id": "ana", "userPrincipalName": "ana@example.com"}),
        json!({"type": "Group", "id": "team", "displayName": "Team Name", "members": ["ana", "member", "unix-user:bo"], "owners": ["y@example.com"]}),
        json!({"type": "Group", "id": "outer", "members": ["team", "mail"]}),
        json!({"type": "Group", "id": "mail", "securityEnabled": false, "members": ["member"]}),
        json!({"type": "denyAssignments", "denyAssignmentName": "d", "scope": "/a/b", "permissions": [{"actions": ["*/write"]}], "principals": [{"id": "denied"}, {"id": "team"}]}),
        json!({"type": "Microsoft.Management/managementGroups", "id": format!("{GROUPS}/top"), "name": "top", "children": [
            {"type": "Microsoft.Management/managementGroups", "id": format!("{GROUPS}/low"), "name": "low", "children": [{"type": "/subscriptions", "id": "/subscriptions/s", "name": "s"}]},
        ]}),
        json!({"type": "roleAssignmentScheduleInstances", "name": "instance", "originRoleAssignmentId": "id-9", "principalId": "pim", "roleDefinitionName": "Reader", "scope": "/a"}),
    ];
    // These leave room in the index's hash tables, so that a patch need not build them anew.
    for number in 0..60 {
        documents.push(json!({"principalId": format!("filler-{number}"), "roleDefinitionName": "Reader", "scope": format!("/a/filler/{number}")}));
    }
    documents
}

fn rarely(values: Vec<Value>, one_in: u32) -> impl Strategy<Value = Value> {
    prop_oneof![one_in - 1 => Just(Value::Null), 1 => select(values)]
}

fn assignment() -> impl Strategy<Value = Value> {
    let fields = (
        (
            select(&PRINCIPALS[..]),
            select(&["Reader", "Contributor", "Storage Blob Data Reader"][..]),
            select(scopes()),
        ),
        rarely((0..10).map(|number| json!(format!("id-{number}"))).collect(), 4),
        rarely(vec![json!("User"), json!("User"), json!("ServicePrincipal"), json!("Group")], 3),
        rarely(
            vec![
                json!("x@example.com"),
                json!("y@example.com"),
                json!("z@example.com"),
                json!("unix-user:al"),
            ],
            5,
        ),
        rarely(
            vec![
                json!("2030-01-01T00:00:00Z"),
                json!("2040-01-01T00:00:00Z"),
                json!("2001-01-01T00:00:00Z"),
            ],
            15,
        ),
        rarely(vec![json!("@Resource[tag] StringEquals 'a'")], 15),
    );
    fields.prop_map(|((principal, role, scope), name, kind, principal_name, end, condition)| {
        json!({"principalId": principal, "roleDefinitionName": role, "scope": scope, "name": name, "principalType": kind, "principalName": principal_name, "endDateTime": end, "condition": condition})
    })
}

#[derive(Clone, Debug)]
enum Edit {
    Insert { file: u8, position: usize, document: Value },
    Remove { file: u8, position: usize },
    RemoveFile(u8),
    PassTime,
}

fn edit() -> impl Strategy<Value = Edit> {
    prop_oneof![
        30 => (0..4_u8, 0..9_usize, assignment()).prop_map(|(file, position, document)| Edit::Insert { file, position, document }),
        12 => (0..4_u8, 0..9_usize).prop_map(|(file, position)| Edit::Remove { file, position }),
        4 => (0..4_u8).prop_map(Edit::RemoveFile),
        1 => Just(Edit::PassTime),
    ]
}

#[derive(Clone)]
struct Directory {
    files: BTreeMap<u8, Vec<Value>>,
    now: Timestamp,
}

impl Directory {
    fn edited(&self, edit: Edit) -> Self {
        let mut edited = self.clone();
        match edit {
            Edit::Insert { file, position, document } => {
                let documents = edited.files.entry(file).or_default();
                documents.insert(position % (documents.len() + 1), document);
            }
            Edit::Remove { file, position } => {
                if let Some(documents) =
                    edited.files.get_mut(&file).filter(|documents| !documents.is_empty())
                {
                    documents.remove(position % documents.len());
                }
            }
            Edit::RemoveFile(file) => _ = edited.files.remove(&file),
            Edit::PassTime => {
                edited.now = Timestamp::parse_lenient("2035-01-01T00:00:00Z").unwrap()
            }
        }
        edited
    }

    fn read(&self, loader: &mut Loader) -> PolicySources {
        let mut drafts = DraftFiles::new();
        drafts.insert("2-fixed.json".into(), serde_json::to_vec(&fixed_documents()).unwrap());
        drafts.insert("team.members.json".into(), "[]".into());
        drafts.insert("team-2.members.json".into(), "[]".into());
        for (file, documents) in &self.files {
            drafts.insert(format!("{file}.json"), serde_json::to_vec_pretty(documents).unwrap());
        }
        loader.now = Some(self.now);
        loader.read(&DirectoryListing::default(), &drafts)
    }
}

/// Describes the tables that a patch changes, without the numbers of their symbols and principals.
fn describe(policy: &Policy) -> BTreeSet<String> {
    let strings = &*policy.strings;
    let mut lines = BTreeSet::from([format!(
        "{} {:?} {:?}",
        policy.revision, policy.files, policy.incomplete_assignments
    )]);
    for (position, one) in policy.assignments.iter().enumerate() {
        lines.insert(format!(
            "{position} {} {} {}",
            &strings[one.id],
            &strings[one.scope],
            one.location.file_and_line(strings)
        ));
    }
    for (id, one) in policy.principals.iter_enumerated() {
        let aliases = policy.principal_aliases.iter().filter(|alias| alias.principal == id);
        let names = Vec::from_iter(
            aliases.map(|alias| (&strings[alias.name], alias.location.file_and_line(strings))),
        );
        lines.insert(format!(
            "{} {names:?} {}",
            &strings[one.id],
            one.location.file_and_line(strings)
        ));
    }
    lines
}

fn answers(snapshot: &Snapshot, principal: &str, now: Timestamp) -> Vec<String> {
    let mut answers = Vec::new();
    for (action, is_account) in [("a/read", false), ("a/write", true)] {
        for scope in scopes() {
            let request = json!({"principal": principal, "action": action, "scope": scope, "isAccount": is_account}).to_string();
            let request: Request<'_> = serde_json::from_str(&request).unwrap();
            answers.push(format!("{:?}", snapshot.check(&request, || now)));
            answers.push(format!(
                "{:?}",
                snapshot.explain(&request, now).map(|explained| json!(explained))
            ));
            if scope == "/" {
                answers.push(format!(
                    "{:?}",
                    where_can(snapshot, &request, None, now).map(|list| json!(list))
                ));
            }
        }
    }
    answers
}

fn events(old: &Policy, new: &Policy) -> Value {
    let policies = Sides { old, new };
    json!(events_for_changes(policies, &change::between(policies)))
}

/// Returns the number of edits that were patched.
fn check_series(edits: Vec<Edit>) -> usize {
    let mut directory = Directory {
        files: BTreeMap::new(),
        now: Timestamp::parse_lenient("2027-01-01T00:00:00Z").unwrap(),
    };
    let mut loader = Loader::default();
    let mut full_loader = Loader::default();
    let build = |directory: &Directory, loader: &mut Loader| {
        let sources = directory.read(loader);
        loader.build(sources)
    };
    let mut first = build(&directory, &mut loader);
    let mut live = first.take_valid().unwrap_or_else(|| panic!("{:?}", first.diagnostics.report()));
    let mut base = Arc::clone(&live.policy);
    let mut previous = build(&directory, &mut full_loader).take_valid().unwrap();
    let mut patch_count = 0;
    for edit in edits {
        let edited = directory.edited(edit);
        let sources = edited.read(&mut loader);
        let patched = loader.patch(&live, &sources);
        let mut loaded = build(&edited, &mut full_loader);
        let Some(full) = loaded.take_valid() else {
            assert!(patched.is_none(), "{:?}", loaded.diagnostics.report());
            continue;
        };
        directory = edited;
        let Some((patched, warnings)) = patched else {
            live = loader.build(sources).take_valid().unwrap();
            base = Arc::clone(&live.policy);
            previous = full;
            continue;
        };
        patch_count += 1;

        assert_eq!(warnings, loaded.diagnostics.report());
        assert_eq!(patched.missing_data_notes, full.missing_data_notes);
        assert!(change::between(Sides { old: &*patched.policy, new: &full.policy }).is_empty());
        assert_eq!(describe(&patched.policy), describe(&full.policy));
        assert_eq!(events(&live.policy, &patched.policy), events(&previous.policy, &full.policy));
        for principal in PRINCIPALS.into_iter().chain(["z@example.com", "unix-user:8", "filler-59"])
        {
            let expected = answers(&full, principal, directory.now);
            for (actual, expected) in
                answers(&patched, principal, directory.now).iter().zip(&expected)
            {
                assert_eq!(actual, expected, "{principal}");
            }
        }
        let stored_base =
            format::decode(format::required_for(&base), &format::encode(&base).unwrap()).unwrap();
        let restored =
            patch::apply(stored_base, &patch::encode(&base, &patched.policy).unwrap()).unwrap();
        assert!(format::encode(&restored).unwrap() == format::encode(&patched.policy).unwrap());
        live = patched;
        previous = full;
    }
    patch_count
}

#[test]
fn a_patched_policy_equals_a_full_build() {
    let patch_count = std::cell::Cell::new(0);
    let mut runner = TestRunner::new(crate::text::seeded_proptest_config(12));
    let result = runner.run(&vec(edit(), 0..60), |edits| {
        patch_count.set(patch_count.get() + check_series(edits));
        Ok(())
    });
    result.unwrap();
    assert!(patch_count.get() >= 100, "only {} edits were patched", patch_count.get());
}
