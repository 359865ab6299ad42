//! The programs on Quarry.

#[global_allocator]
static GLOBAL: quarry_alloc::Quarry = quarry_alloc::Quarry;

fn main() -> std::process::ExitCode {
    quarry_programs::main()
}
