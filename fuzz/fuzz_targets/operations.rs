//! Any sequence of operations keeps to the model, and leaves the heap sound.
#![no_main]

#[path = "../../tests/model/mod.rs"]
mod model;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut model = model::Model::default();
    input.as_chunks().0.iter().for_each(|&bits| model.step(u64::from_le_bytes(bits)));
    assert_eq!(model.refusals, 0);
    quarry_arena::validate();
    drop(model);
    model::assert_heap_is_empty();
});
