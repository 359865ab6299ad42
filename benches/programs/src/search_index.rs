//! A rayon job that builds an inverted index of words and word pairs, by fold and reduce.

use std::collections::HashMap;

use fastrand::Rng;
use rayon::prelude::*;

use crate::prose;

type Index = HashMap<String, Vec<usize>>;

fn add(mut index: Index, (id, document): (usize, &String)) -> Index {
    let words: Vec<String> = document.split(' ').map(str::to_uppercase).collect();
    let pairs: Vec<String> = words.windows(2).map(|pair| pair.join(" ")).collect();
    for term in words.into_iter().chain(pairs) {
        index.entry(term).or_default().push(id);
    }
    index
}

fn merge(mut left: Index, right: Index) -> Index {
    for (term, ids) in right {
        left.entry(term).or_default().extend(ids);
    }
    left
}

fn index_shard(shard: u64) -> usize {
    let documents: Vec<String> = (0..8000)
        .into_par_iter()
        .map(|id| prose::sentence(&mut Rng::with_seed(shard << 32 | id)))
        .collect();
    let index = documents.par_iter().enumerate().fold(Index::new, add).reduce(Index::new, merge);
    index.into_par_iter().map(|(term, ids)| term.len() * ids.len()).sum()
}

pub fn run() -> usize {
    (0..6).into_par_iter().map(index_shard).sum()
}
