//! What a procedural macro does: parse Rust with syn, rewrite the tree and print it.

use quote::{ToTokens, format_ident};
use syn::Ident;
use syn::visit_mut::VisitMut;

/// Real code to parse: some of the other programs.
const SOURCES: [&str; 4] = [
    include_str!("json.rs"),
    include_str!("markdown.rs"),
    include_str!("search_index.rs"),
    include_str!("service.rs"),
];

struct Rename;

impl VisitMut for Rename {
    fn visit_ident_mut(&mut self, ident: &mut Ident) {
        *ident = format_ident!("{ident}_renamed");
    }
}

pub fn run() -> usize {
    let source = SOURCES.map(|source| format!("mod program {{ {source} }}")).concat().repeat(20);
    (0..10)
        .map(|_| {
            let mut file = syn::parse_file(&source).expect("valid Rust");
            Rename.visit_file_mut(&mut file);
            file.into_token_stream().to_string().len()
        })
        .sum()
}
