//! Defines the stored form of a patch: what turns a stored policy, its *base*, into a later one.

use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::read::alias_from_stored;
use super::{
    Assignment, Principal, PrincipalAlias, SourceFile, TableIndex, codec, id_from_index,
    index_from_id,
};
use crate::policy::patch::positions_in_old;
use crate::policy::{IndexVec, Policy};

/// A larger patch is not stored. The whole policy is, so that the patches after it are small again.
const MAX_BYTES: usize = 400 << 10;

#[derive(Serialize, Deserialize)]
struct Patch {
    revision: String,
    appended_strings: String,
    appended_string_ends: Vec<u32>,
    files: Vec<Piece<SourceFile>>,
    assignments: Vec<Piece<Assignment>>,
    incomplete_assignments: Vec<TableIndex>,
    principals: Vec<Piece<Principal>>,
    principal_aliases: Vec<Piece<PrincipalAlias>>,
}

/// A part of a table.
#[derive(Serialize, Deserialize)]
enum Piece<T> {
    /// This range of the base's table.
    Kept {
        start: u32,
        end: u32,
    },
    New(T),
}

/// Returns `None` if `policy` is not a patch of `base`, or if the patch is too large.
pub fn encode(base: &Policy, policy: &Policy) -> Option<Vec<u8>> {
    if !policy.is_patch_of(base) {
        return None;
    }
    let file_positions = policy.files.iter().map(|file| {
        let position = base.files.binary_search_by_key(&&file.name, |old| &old.name).ok()?;
        (base.files[position] == *file).then_some(position as u32)
    });
    let assignments = &policy.assignments.raw;
    let principals = &policy.principals.raw;
    let aliases = &policy.principal_aliases;
    let patch = Patch {
        revision: policy.revision.clone(),
        appended_strings: policy.strings.buffer.get(base.strings.buffer.len()..)?.into(),
        appended_string_ends: policy.strings.ends.get(base.strings.ends.len()..)?.into(),
        files: to_pieces(&policy.files, file_positions.collect()),
        assignments: to_pieces(
            assignments,
            positions_in_old(&base.assignments.raw, assignments, |one| one.id, PartialEq::eq),
        ),
        incomplete_assignments: policy
            .incomplete_assignments
            .iter()
            .copied()
            .map(index_from_id)
            .collect(),
        principals: to_pieces(
            principals,
            positions_in_old(&base.principals.raw, principals, |one| one.id, PartialEq::eq),
        ),
        principal_aliases: to_pieces(
            aliases,
            positions_in_old(&base.principal_aliases, aliases, |one| one.name, PartialEq::eq),
        ),
    };
    codec::encode_with_digest(&patch).ok().filter(|encoded| encoded.len() <= MAX_BYTES)
}

/// Applies an encoded patch. The caller must have checked that `base` is the one it was made from.
pub fn apply(mut base: Policy, encoded: &[u8]) -> io::Result<Policy> {
    let patch: Patch = codec::verify_and_decode(encoded)?;
    let strings = Arc::make_mut(&mut base.strings);
    strings.buffer += &patch.appended_strings;
    strings.ends.extend(patch.appended_string_ends);
    let principals = IndexVec::from(from_pieces(patch.principals, &base.principals.raw, |one| {
        Some(one.into())
    })?);
    Ok(Policy {
        revision: patch.revision,
        files: from_pieces(patch.files, &base.files, |one| Some(one.into()))?,
        assignments: from_pieces(patch.assignments, &base.assignments.raw, |one| Some(one.into()))?
            .into(),
        incomplete_assignments: patch
            .incomplete_assignments
            .into_iter()
            .map(id_from_index)
            .collect(),
        principal_aliases: from_pieces(patch.principal_aliases, &base.principal_aliases, |one| {
            alias_from_stored(one, &principals)
        })?,
        principals,
        ..base
    })
}

fn to_pieces<'t, T, Stored: From<&'t T>>(
    items: &'t [T],
    positions_in_base: Vec<Option<u32>>,
) -> Vec<Piece<Stored>> {
    let mut pieces = Vec::new();
    for (item, position) in items.iter().zip(positions_in_base) {
        match (position, pieces.last_mut()) {
            (Some(position), Some(Piece::Kept { end, .. })) if *end == position => *end += 1,
            (Some(start), _) => pieces.push(Piece::Kept { start, end: start + 1 }),
            (None, _) => pieces.push(Piece::New(item.into())),
        }
    }
    pieces
}

fn from_pieces<T: Clone, Stored>(
    pieces: Vec<Piece<Stored>>,
    base: &[T],
    convert: impl Fn(Stored) -> Option<T>,
) -> io::Result<Vec<T>> {
    let does_not_fit =
        || io::Error::new(io::ErrorKind::InvalidData, "its patch does not fit its base");
    let mut items = Vec::with_capacity(base.len() + pieces.len());
    for piece in pieces {
        match piece {
            Piece::Kept { start, end } => items.extend_from_slice(
                base.get(start as usize..end as usize).ok_or_else(does_not_fit)?,
            ),
            Piece::New(stored) => items.push(convert(stored).ok_or_else(does_not_fit)?),
        }
    }
    Ok(items)
}
