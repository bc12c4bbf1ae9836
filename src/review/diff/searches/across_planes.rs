//! Actions that both sides grant, each in its own plane, and that a deny of the refusing side stops
//! in its plane. The deny itself need not have changed.

use std::rc::Rc;

use crate::review::diff::example::Needs;
use crate::review::diff::inquiry::{Inquiry, pivot_of};
use crate::review::diff::points::{Reach, Spot};
use crate::review::diff::work::TooCostly;

impl Inquiry<'_, '_, '_> {
    /// Each deny above or below the spot that could bind the asker is tried.
    pub fn across_planes(&mut self, spot: Spot) -> Result<(), TooCostly> {
        let tables = self.tables;
        let refusing = self.allowing.other();
        if tables.plane_changes.is_empty() || tables.books[refusing].deny_lines.is_empty() {
            return Ok(());
        }
        let in_force = tables.in_force(self.asker, self.allowing, spot)?;
        let firm = tables.firm(self.asker.stance, self.allowing, &in_force);
        let situation = self.situation(&firm, &tables.in_force(self.asker, refusing, spot)?);
        let flips = self.desk.memo.plane_flips(&situation, self.allowing)?;
        let tree = &tables.points.trees[refusing];
        let book = &tables.books[refusing];
        for crossing in &flips.crossings {
            for line in tree.near(spot.point, &book.deny_lines, |line| line.point) {
                tables.work.spend(4)?;
                let Some(deny) = line.rule.deny() else { continue };
                if !tables.may_bind(self.asker, refusing, deny) {
                    continue;
                }
                let lower = tree.lower(spot.point, line.point);
                let at = if lower == spot.point {
                    spot
                } else {
                    Spot { point: lower, reach: Reach::At }
                };
                for block in book.blocks(line.rule) {
                    let Some(finding) = self.desk.memo.planes.under(crossing, block.meaning)?
                    else {
                        continue;
                    };
                    let Some(pivot) = pivot_of(&finding, &firm, &[]) else { continue };
                    let needs = Needs { holder: None, deny: Some(deny), may_add_ways_out: true };
                    self.say_if_new(Rc::new(finding), at, pivot, needs)?;
                }
            }
        }
        Ok(())
    }
}
