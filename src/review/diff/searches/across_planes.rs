//! A request that the refusing side grants too, but in the other plane, where a deny stops it.
//!
//! The deny need not have changed, so it is nobody's opening. `alone` and `past_denies` report what
//! the refusing side does not grant in the other plane. What it does grant is a *crossing*. This
//! search takes the very situations that those two compare, and tries each crossing against each deny.

use std::rc::Rc;

use crate::review::diff::book::RuleBlock;
use crate::review::diff::example::Needs;
use crate::review::diff::inquiry::{Inquiry, pivot_of};
use crate::review::diff::plane_flips::Crossing;
use crate::review::diff::points::{Reach, Spot};
use crate::review::diff::work::TooCostly;

impl Inquiry<'_, '_, '_> {
    pub fn across_planes(&mut self, spot: Spot) -> Result<(), TooCostly> {
        let tables = self.tables;
        let refusing = self.allowing.other();
        if tables.plane_changes.is_empty() || tables.books[refusing].deny_lines.is_empty() {
            return Ok(());
        }
        let in_force = tables.in_force(self.asker, self.allowing, spot)?;
        // A way out only adds to the crossings that the asker has alone.
        let mut situations = self.with_each_way_out(&in_force, spot)?;
        if situations.is_empty() {
            let own = tables.in_force(self.asker, refusing, spot)?;
            situations.push(self.situation(&in_force, &own));
        }
        for situation in situations {
            let flips = self.desk.memo.plane_flips(&situation, self.allowing)?;
            for crossing in &flips.crossings {
                self.under_each_deny(crossing, &in_force, spot)?;
            }
        }
        Ok(())
    }

    /// Each deny at, above or below the spot that could bind a request with the asker is tried.
    fn under_each_deny(
        &mut self,
        crossing: &Crossing,
        in_force: &[RuleBlock],
        spot: Spot,
    ) -> Result<(), TooCostly> {
        let tables = self.tables;
        let refusing = self.allowing.other();
        let tree = &tables.points.trees[refusing];
        let book = &tables.books[refusing];
        for line in tree.near(spot.point, &book.deny_lines, |line| line.point) {
            tables.work.spend(4)?;
            let Some(deny) = line.rule.deny() else { continue };
            if !tables.may_bind(self.asker, refusing, deny) {
                continue;
            }
            let lower = tree.lower(spot.point, line.point);
            let at =
                if lower == spot.point { spot } else { Spot { point: lower, reach: Reach::At } };
            for block in book.blocks(line.rule) {
                let denied = self.desk.memo.planes.under(crossing, block.meaning)?;
                let Some(finding) = denied else { continue };
                let Some(pivot) = pivot_of(&finding, in_force, &[]) else { continue };
                let needs = Needs { holder: None, deny: Some(deny), may_add_ways_out: true };
                self.say_if_new(Rc::new(finding), at, pivot, needs)?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use crate::review::diff::worked::{deny, group, rows, writer};

    /// With this, `notes/write` is a data action, and without it a control action.
    fn catalogue() -> Value {
        json!({"operations": [{"name": "notes/write", "isDataAction": true}]})
    }

    /// Ann may do anything to data.
    fn data_owner() -> [Value; 2] {
        [
            json!({"roleName": "Data", "assignableScopes": ["/a"], "permissions": [{"dataActions": ["*"]}]}),
            json!({"principalId": "ann", "roleDefinitionName": "Data", "scope": "/a"}),
        ]
    }

    #[test]
    fn an_action_moves_under_a_deny_that_did_not_change() {
        let rest = [writer("ann", "/a"), deny("stop", &["ann"], &[])];
        let kept = [&data_owner()[..], &rest].concat();
        assert_eq!(rows(&kept, &[catalogue()], &[]), ["ann loses notes/write at /a"]);
    }

    #[test]
    fn also_where_the_grant_in_the_other_plane_comes_with_a_way_out() {
        let mut of_data = deny("no data", &["ann"], &["admins"]);
        of_data["permissions"] = json!([{"dataActions": ["*"]}]);
        let rest =
            [group("admins", &[]), writer("admins", "/a"), of_data, deny("stop", &["ann"], &[])];
        let kept = [&data_owner()[..], &rest].concat();
        assert_eq!(
            rows(&kept, &[catalogue()], &[]),
            ["admins gains notes/write at /a", "ann loses notes/write at /a, with admins"]
        );
    }
}
