//! Tests `rbacd import`. Tenant imports run against a local mock, and never contact Azure.

#[cfg(feature = "azure")]
mod azure;
#[cfg(feature = "azure")]
mod mock_azure;
#[cfg(feature = "azure")]
mod mock_routes;
#[cfg(feature = "azure")]
mod mock_tenant;
#[cfg(feature = "azure")]
mod network_failures;
mod output_directory;
mod portal_csv;
#[cfg(feature = "azure")]
mod review_data;
#[cfg(feature = "azure")]
mod tenant_edge_cases;
mod terraform;
mod terraform_plan_builder;
mod terraform_review_data;
#[cfg(feature = "azure")]
mod unreadable_review_data;
#[cfg(feature = "azure")]
mod web_ui;

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use crate::harness::TestDir;

/// Returns the contents of each file in `subdirectory` by name, including hidden files.
fn read_files(dir: &TestDir, subdirectory: &str) -> BTreeMap<String, String> {
    let entries = fs::read_dir(dir.path(subdirectory)).into_iter().flatten().flatten();
    let names = entries.map(|entry| entry.file_name().into_string().unwrap());
    names.map(|name| (name.clone(), dir.read(&format!("{subdirectory}/{name}")))).collect()
}

/// Returns the documents in the files of `subdirectory` whose names start with `stem`.
fn read_documents(dir: &TestDir, subdirectory: &str, stem: &str) -> Vec<Value> {
    let files =
        read_files(dir, subdirectory).into_iter().filter(|(name, _)| name.starts_with(stem));
    files.flat_map(|(_, text)| serde_json::from_str::<Vec<Value>>(&text).unwrap()).collect()
}
