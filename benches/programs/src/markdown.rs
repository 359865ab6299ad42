//! A static-site generator: it renders Markdown pages, with a table of contents for each.

use std::collections::BTreeMap;

use fastrand::Rng;
use pulldown_cmark::{Event, Options, Parser, Tag, html};

use crate::prose;

fn section(rng: &mut Rng) -> String {
    let [title, link, code, cell] = std::array::from_fn(|_| prose::word(rng));
    let [first, second, item] = std::array::from_fn(|_| prose::sentence(rng));
    format!(
        "## {title}\n\n{first} *{cell}* and [{link}](/{link}.md).\n{second} `{code}`.\n\n\
         - {item}\n- **{title}**\n\n| {cell} | {code} |\n|---|---|\n| 1 | 2 |\n\n"
    )
}

fn render(source: &str) -> String {
    let events: Vec<Event> =
        Parser::new_ext(source, Options::ENABLE_TABLES).map(Event::into_static).collect();
    let mut page = String::new();
    for pair in events.windows(2) {
        if let [Event::Start(Tag::Heading { .. }), Event::Text(title)] = pair {
            page += &format!("<a href=\"#{}\">{title}</a>\n", title.to_lowercase());
        }
    }
    html::push_html(&mut page, events.into_iter());
    page
}

pub fn run() -> usize {
    let mut rng = Rng::with_seed(5);
    let sources: Vec<String> =
        (0..2000).map(|_| (0..rng.usize(1..12)).map(|_| section(&mut rng)).collect()).collect();
    (0..6)
        .map(|_rebuild| {
            let site: BTreeMap<String, String> = (sources.iter().enumerate())
                .map(|(id, source)| (format!("pages/{id}.html"), render(source)))
                .collect();
            site.values().map(String::len).sum::<usize>()
        })
        .sum()
}
