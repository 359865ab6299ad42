//! Every option: its name, its kind of value, and the value in force.

use core::fmt;
use core::sync::atomic::{AtomicI64, Ordering::Relaxed};
use quarry_arena::{SizeClass, purge, registry};

/// What an option's value may be. All are stored as numbers.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    /// One of these words, stored as its index.
    Word(&'static [&'static str]),
    /// A whole number within these bounds.
    Number(i64, i64),
    /// Bytes, with an optional unit: zero, or at least `least`. More than `most` means `most`.
    Size { least: i64, most: i64 },
}

const FLAG: Kind = Kind::Word(&["false", "true"]);

macro_rules! options {
    ($($key:ident $name:literal $kind:expr, $default:expr;)*) => {
        /// An option.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Key { $($key),* }

        impl Key {
            pub const ALL: &[Self] = &[$(Self::$key),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$key => $name),* }
            }

            pub fn kind(self) -> Kind {
                match self { $(Self::$key => $kind),* }
            }
        }

        static VALUES: [AtomicI64; Key::ALL.len()] = [$(AtomicI64::new($default)),*];
    };
}

const MEDIUM_MAX: i64 = SizeClass::MEDIUM_MAX as i64;

options! {
    Narenas "narenas" Kind::Number(1, registry::MOST_NUMBERED as i64), 1;
    Tcache "tcache" FLAG, 1;
    TcacheMax "tcache_max" Kind::Size { least: 0, most: MEDIUM_MAX }, MEDIUM_MAX;
    Thp "thp" Kind::Word(&["default", "always", "never"]), 0;
    DirtyDecayMs "dirty_decay_ms" Kind::Number(-1, i64::MAX), purge::DEFAULT_DECAY_MS;
    BackgroundThread "background_thread" FLAG, 0;
    // A smaller limit is a number that has lost its unit.
    Limit "limit" Kind::Size { least: 1 << 20, most: i64::MAX }, 0;
    Hardened "hardened" FLAG, 0;
    Junk "junk" Kind::Word(&["false", "true", "alloc", "free"]), 0;
    Zero "zero" FLAG, 0;
    StatsPrint "stats_print" FLAG, 0;
}

impl Key {
    pub fn get(self) -> i64 {
        VALUES[self as usize].load(Relaxed)
    }

    pub fn is_on(self) -> bool {
        self.get() != 0
    }

    pub(super) fn store(self, value: i64) {
        VALUES[self as usize].store(value, Relaxed);
    }

    /// The value in force, if it is a word.
    pub fn word(self) -> Option<&'static str> {
        let Kind::Word(words) = self.kind() else { return None };
        words.get(self.get() as usize).copied()
    }
}

/// `name:value`, as it could be typed.
impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.word() {
            Some(word) => write!(out, "{}:{word}", self.name()),
            None => write!(out, "{}:{}", self.name(), self.get()),
        }
    }
}

/// What a value of this kind should look like.
impl fmt::Display for Kind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Word(words) => {
                out.write_str("one of")?;
                words.iter().try_for_each(|word| write!(out, " {word}"))
            }
            Self::Number(least, i64::MAX) => write!(out, "a whole number, {least} or more"),
            Self::Number(least, most) => write!(out, "a whole number from {least} to {most}"),
            Self::Size { least: 0, .. } => out.write_str("a size such as 64K"),
            Self::Size { least, .. } => {
                write!(out, "a size such as 512M, at least {}M", least >> 20)
            }
        }
    }
}
