//! What `%post` did to the planned partition table, which it saw on the stand-in disk.

use super::{Geometry, Layout};
use crate::formats::partition_table::{PartitionTable, TableEntry};

impl Layout {
    /// This layout with the names, types and flags of the table that scripts `left`, and a remark on each
    /// other change to the table that they were `shown`. The volumes hold the system by then, and cannot move.
    pub(crate) fn after_scripts(
        &self,
        shown: &Geometry,
        left: Option<&PartitionTable>,
    ) -> (Self, Vec<String>) {
        let mut layout = self.clone();
        let remarks = layout.follow_scripts(shown, left);
        (layout, remarks)
    }

    fn follow_scripts(&mut self, shown: &Geometry, left: Option<&PartitionTable>) -> Vec<String> {
        let Some(left) = left.filter(|table| !table.msdos) else {
            return vec![
                "a script removed the partition table; the image keeps the planned one".into(),
            ];
        };
        let mut remarks = Vec::new();
        for (partition, extent) in self.partitions.iter_mut().zip(&shown.partitions) {
            let number = partition.number;
            let same = |it: &&TableEntry| {
                (it.number, it.start, it.size) == (number, extent.start, extent.size)
            };
            match left.partitions.iter().find(same) {
                Some(found) => {
                    partition.name.clone_from(&found.name);
                    (partition.type_guid, partition.attributes) = (found.type_guid, found.attributes);
                }
                None => remarks.push(format!(
                    "a script moved or removed partition {number}, which the image keeps as planned; partition in %pre"
                )),
            }
        }
        let is_new = |it: &&TableEntry| self.partitions.iter().all(|own| own.number != it.number);
        remarks.extend(left.partitions.iter().filter(is_new).map(|added| {
            format!(
                "a script added partition {}, which the image does not get; partition in %pre",
                added.number
            )
        }));
        remarks
    }
}
