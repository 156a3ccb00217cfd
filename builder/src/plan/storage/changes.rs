//! Applies the changes that `%post` made to the planned partition table, which it saw on the stand-in disk.

use super::{Geometry, Layout};
use crate::formats::partition_table::{PartitionTable, TableEntry};

impl Layout {
    /// Returns this layout with the partition names, types and flags of the table that the scripts `left`. Any other
    /// difference from the geometry that they were `shown` only yields a remark, because the volumes hold the system by
    /// then and cannot move.
    pub(crate) fn with_script_changes(
        &self,
        shown: &Geometry,
        left: Option<&PartitionTable>,
    ) -> (Self, Vec<String>) {
        let mut layout = self.clone();
        let Some(left) = left.filter(|table| !table.msdos) else {
            let remark = "a script removed the partition table; the image keeps the planned one";
            return (layout, vec![remark.into()]);
        };
        let mut remarks = Vec::new();
        for (partition, extent) in layout.partitions.iter_mut().zip(&shown.partitions) {
            let number = partition.number;
            let same = |entry: &&TableEntry| {
                (entry.number, entry.start, entry.size) == (number, extent.start, extent.size)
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
        let is_new =
            |entry: &&TableEntry| self.partitions.iter().all(|own| own.number != entry.number);
        remarks.extend(left.partitions.iter().filter(is_new).map(|added| {
            format!(
                "a script added partition {}, which the image does not get; partition in %pre",
                added.number
            )
        }));
        (layout, remarks)
    }
}
