//! Reads `key:value,key:value` as people type it, without allocating.

use super::table::{Key, Kind, LONGEST_PATH, Value};
use core::ffi::c_int;
use core::fmt;

/// An option and its new value.
pub(crate) type Item<'a> = Result<(Key, Value<'a>), Rejected<'a>>;

/// An item that could not be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rejected<'a> {
    UnknownKey(&'a [u8]),
    BadValue(Key, &'a [u8]),
}

impl fmt::Display for Rejected<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::UnknownKey(key) => write!(out, "unknown option '{}'", key.escape_ascii()),
            Self::BadValue(key, value) => {
                let (name, value, kind) = (key.name(), value.escape_ascii(), key.kind());
                write!(out, "bad value '{value}' for {name} (expected {kind})")
            }
        }
    }
}

/// Drops the spaces, quotes and byte-order mark that shells and environment files leave in.
pub(crate) fn tidy(text: &[u8]) -> &[u8] {
    let is_noise = |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}');
    str::from_utf8(text).map_or(text.trim_ascii(), |text| text.trim_matches(is_noise).as_bytes())
}

/// Each item of a list of options.
pub(crate) fn items(text: &[u8]) -> impl Iterator<Item = Item<'_>> {
    text.split(|byte| b",;\r\n".contains(byte)).map(tidy).filter(|item| !item.is_empty()).map(item)
}

fn item(text: &[u8]) -> Item<'_> {
    let mut parts = text.splitn(2, |byte| b":=".contains(byte)).map(tidy);
    let (name, value) = (parts.next().unwrap_or_default(), parts.next());
    let spelt =
        name.iter().map(|&byte| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() });
    let key = Key::ALL.iter().find(|key| key.name().bytes().eq(spelt.clone()));
    let key = *key.ok_or(Rejected::UnknownKey(if name.is_empty() { text } else { name }))?;
    // A flag's name alone turns it on.
    let implied = matches!(key.kind(), Kind::Word(_)).then_some(&b"true"[..]);
    let parsed = value.or(implied).and_then(|text| parse(key.kind(), str::from_utf8(text).ok()?));
    parsed.map(|value| (key, value)).ok_or(Rejected::BadValue(key, value.unwrap_or_default()))
}

fn parse(kind: Kind, text: &str) -> Option<Value<'_>> {
    let number = match kind {
        Kind::Word(words) => word(words, text).map(|index| index as i64),
        Kind::Number(least, most) => text.parse().ok().filter(|n| (least..=most).contains(n)),
        Kind::Size { least, most } => {
            size(text).filter(|&bytes| bytes == 0 || bytes >= least).map(|bytes| bytes.min(most))
        }
        Kind::Signal => signal(text).map(i64::from),
        Kind::Path(_) => {
            let is_usable = text.len() <= LONGEST_PATH && !text.contains(char::is_control);
            return is_usable.then_some(Value::Path(text));
        }
    };
    number.map(Value::Number)
}

fn without_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// `USR1`, `sigusr1`, `RTMIN+2` or a number. Signals that report a fault or end a job are refused.
fn signal(text: &str) -> Option<c_int> {
    use libc::{SIGHUP, SIGPWR, SIGURG, SIGUSR1, SIGUSR2, SIGWINCH};
    let names = ["usr1", "usr2", "hup", "urg", "winch", "pwr", "none"];
    let numbers = [SIGUSR1, SIGUSR2, SIGHUP, SIGURG, SIGWINCH, SIGPWR, 0];
    let name = without_prefix(text, "sig").unwrap_or(text);
    let number = match (word(&names, name), without_prefix(name, "rtmin")) {
        (Some(index), _) => numbers[index],
        (_, Some("")) => libc::SIGRTMIN(),
        (_, Some(rest)) => {
            libc::SIGRTMIN() + c_int::from(rest.strip_prefix('+')?.parse::<u8>().ok()?)
        }
        _ => word(&["false"], text).map(|_| 0).or(text.parse().ok())?,
    };
    let is_real_time = (libc::SIGRTMIN()..=libc::SIGRTMAX()).contains(&number);
    (is_real_time || numbers.contains(&number)).then_some(number)
}

/// The index of `text` in `words`, where `true` and `false` have their usual synonyms.
pub(crate) fn word(words: &[&str], text: &str) -> Option<usize> {
    let is_any = |synonyms: &[&str]| synonyms.iter().any(|word| word.eq_ignore_ascii_case(text));
    words.iter().position(|&word| match word {
        "true" => is_any(&["true", "1", "on", "yes"]),
        "false" => is_any(&["false", "0", "off", "no"]),
        _ => is_any(&[word]),
    })
}

/// `512M`, `512 MiB`, `1.5gb`. Every unit is a power of 1024.
fn size(text: &str) -> Option<i64> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let unit = unit.trim_start();
    let power = ["k", "m", "g", "t"].iter().position(|prefix| {
        unit.split_at_checked(1).is_some_and(|(first, rest)| {
            first.eq_ignore_ascii_case(prefix) && word(&["", "b", "i", "ib"], rest).is_some()
        })
    });
    let scale = power.map(|power| 1024 << (10 * power)).or(word(&["", "b"], unit).map(|_| 1))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    // `1.000` may be a thousand, and half a byte is nothing.
    if scale == 1 && number.contains('.') {
        return None;
    }
    let denominator = 10i64.checked_pow(fraction.len().try_into().ok()?)?;
    let fraction = fraction.parse::<i64>().ok()?.checked_mul(scale)? / denominator;
    whole.parse::<i64>().ok()?.checked_mul(scale)?.checked_add(fraction)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all(text: &str) -> Vec<Item<'_>> {
        items(text.as_bytes()).collect()
    }

    #[test]
    fn it_takes_what_people_type() {
        let typed =
            "\u{feff}\" NArenas = 3 ,tcache:OFF; Dirty-Decay-MS:-1,\r\nhardened,junk:'free', \"";
        let meant = [
            (Key::Narenas, 3),
            (Key::Tcache, 0),
            (Key::DirtyDecayMs, -1),
            (Key::Hardened, 1),
            (Key::Junk, 3),
        ];
        assert_eq!(all(typed), meant.map(|(key, number)| Ok((key, Value::Number(number)))));
    }

    #[test]
    fn a_path_is_kept_as_typed() {
        let path = |path| [Ok((Key::StatsFile, Value::Path(path)))];
        assert_eq!(all("Stats-File = '/Tmp/a b:c=d.%p' "), path("/Tmp/a b:c=d.%p"));
        assert_eq!(all("stats_file:"), path(""));
        let too_long = format!("stats_file:{}", "x".repeat(LONGEST_PATH + 1));
        for text in ["stats_file", "stats_file:a\0b", &too_long] {
            assert!(matches!(all(text)[..], [Err(Rejected::BadValue(..))]), "{text}");
        }
    }

    #[test]
    fn signals_go_by_name_or_number() {
        for text in ["USR2", "usr2", "SIGUSR2", &libc::SIGUSR2.to_string()] {
            assert_eq!(signal(text), Some(libc::SIGUSR2), "{text}");
        }
        assert_eq!(signal("SIGRTMIN+2"), Some(libc::SIGRTMIN() + 2));
        assert_eq!(["0", "off", "none"].map(signal), [Some(0); 3]);
        for text in ["", "true", "KILL", "9", "SEGV", "11", "32", "RTMIN+99", "RTMIN-1", "sigé"] {
            assert_eq!(signal(text), None, "{text}");
        }
    }

    #[test]
    fn sizes_take_any_spelling_of_a_unit() {
        for text in ["536870912", "512M", "512m", "512MiB", "512 MB", "512Mi", "0.5g", "524288k"] {
            assert_eq!(size(text), Some(512 << 20), "{text}");
        }
        for text in ["", "M", "-1", "1.000", "1..2M", "12Q", "5MM", "1é", "99999999999T"] {
            assert_eq!(size(text), None, "{text}");
        }
    }

    #[test]
    fn a_bad_item_spoils_only_itself() {
        let expected = [
            Err(Rejected::UnknownKey(b"arenas")),
            Err(Rejected::BadValue(Key::Limit, b"200")),
            Err(Rejected::BadValue(Key::Narenas, b"")),
            Ok((Key::TcacheMax, Value::Number(256 << 10))),
        ];
        assert_eq!(all("arenas:2,limit:200,narenas,tcache_max:1G"), expected);
    }
}
