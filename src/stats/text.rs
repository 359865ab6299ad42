//! The report for people.

use super::Stats;
use crate::options::Key;
use core::fmt::{Display, Formatter, Result};
use quarry_chunk::Text;

/// Displays as `12.5 MiB`.
struct Bytes(usize);

impl Display for Bytes {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        let power = (self.0.max(1).ilog2() / 10).min(4);
        let unit = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
        let tenths = (self.0 * 10 + (1 << (10 * power)) / 2) >> (10 * power);
        match power {
            0 => Text::<32>::of(format_args!("{} {unit}", self.0)).fmt(out),
            _ => Text::<32>::of(format_args!("{}.{} {unit}", tenths / 10, tenths % 10)).fmt(out),
        }
    }
}

impl Stats {
    /// Each total's name, value and meaning.
    pub(super) fn totals(&self) -> [(&'static str, usize, &'static str); 8] {
        [
            ("allocated", self.allocated, "held by the program"),
            ("cached", self.cached, "free, in thread caches"),
            ("active", self.active, "pages with blocks in them"),
            ("dirty", self.dirty, "free pages not yet given back"),
            ("metadata", self.metadata, "Quarry's own"),
            ("resident", self.resident, "active + dirty + metadata"),
            ("mapped", self.mapped, "address space in use"),
            ("retained", self.retained, "address space kept for reuse"),
        ]
    }
}

impl Display for Stats {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        writeln!(out, "Quarry {} statistics\n", env!("CARGO_PKG_VERSION"))?;
        for (name, bytes, meaning) in self.totals() {
            writeln!(out, "  {name:<10}{:>11}  {meaning}", Bytes(bytes))?;
        }
        writeln!(
            out,
            "\n  size class     blocks   allocated      active   cached      fills    flushes"
        )?;
        for class in self.classes().iter().filter(|class| class.fills > 0) {
            let (allocated, active) = (Bytes(class.blocks * class.size), Bytes(class.active));
            write!(out, "  {:>10} {:>10} {allocated:>11} {active:>11}", class.size, class.blocks)?;
            writeln!(out, " {:>8} {:>10} {:>10}", class.cached_blocks, class.fills, class.flushes)?;
        }
        writeln!(
            out,
            "  {:>10} {:>10} {:>11}",
            "larger",
            self.large_blocks,
            Bytes(self.large_allocated)
        )?;
        out.write_str("\n  options")?;
        Key::ALL.iter().try_for_each(|key| write!(out, " {key}"))?;
        writeln!(out)
    }
}
