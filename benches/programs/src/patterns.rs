//! A rule engine starting up: it compiles many regular expressions, keeps them and tries each.

use fastrand::Rng;
use regex::Regex;

use crate::prose;

fn rule(rng: &mut Rng) -> Regex {
    let choices = prose::words(rng, 5).join("|");
    let word = prose::word(rng);
    let pattern = match rng.u32(..4) {
        0 => format!(r"(?i)(?<kind>{choices})\s+(?<rest>[a-z]+)"),
        1 => format!(r"^/api/v\d+/({choices})/([0-9a-f]{{8}})(\?{word}=[^&]*)?$"),
        2 => format!(r"(\d{{4}})-(\d{{2}}) ({choices}): .*{word}"),
        _ => format!(r"(\w+) (?:{choices}) {word}"),
    };
    Regex::new(&pattern).expect("a valid pattern")
}

pub fn run() -> usize {
    let mut rng = Rng::with_seed(4);
    let log: Vec<String> = (0..20).map(|_| prose::sentence(&mut rng)).collect();
    let mut matches = 0;
    for _reload in 0..6 {
        let rules: Vec<Regex> = (0..200).map(|_| rule(&mut rng)).collect();
        for rule in &rules {
            matches += log.iter().filter_map(|line| rule.captures(line)).count();
        }
    }
    matches
}
