//! The JSON report.

use super::Stats;
use crate::options::Key;
use core::fmt::{Formatter, Result};

/// Within a version, members are only ever added.
const VERSION: u32 = 1;

pub(super) fn write(stats: &Stats, out: &mut Formatter<'_>) -> Result {
    write!(out, r#"{{"version":{VERSION}"#)?;
    stats.totals().iter().try_for_each(|(name, bytes, _)| write!(out, r#","{name}":{bytes}"#))?;
    out.write_str(r#","options":{"#)?;
    for (index, key) in Key::ALL.iter().enumerate() {
        write!(out, r#"{}"{}":"#, if index > 0 { "," } else { "" }, key.name())?;
        match key.word() {
            Some(word @ ("true" | "false")) => out.write_str(word)?,
            Some(word) => write!(out, r#""{word}""#)?,
            None => write!(out, "{}", key.get())?,
        }
    }
    out.write_str(r#"},"classes":["#)?;
    for (index, class) in stats.classes().iter().filter(|class| class.fills > 0).enumerate() {
        let super::ClassStats { size, blocks, cached_blocks, active, fills, flushes } = class;
        write!(out, r#"{}{{"size":{size},"blocks":{blocks},"#, if index > 0 { "," } else { "" })?;
        write!(
            out,
            r#""cached_blocks":{cached_blocks},"active":{active},"fills":{fills},"flushes":{flushes}}}"#
        )?;
    }
    out.write_str("]}\n")
}
