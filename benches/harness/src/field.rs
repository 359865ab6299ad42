//! The allocators in a race, and how each is found or built.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::tools;

/// How a program comes to use an allocator.
#[derive(Clone, Copy)]
pub enum WayIn {
    /// Through `LD_PRELOAD`.
    Preload,
    /// As its `#[global_allocator]`.
    Rust,
}

impl WayIn {
    pub fn name(self) -> &'static str {
        match self {
            Self::Preload => "preload",
            Self::Rust => "rust",
        }
    }

    fn peers(self) -> &'static [&'static str] {
        match self {
            Self::Preload => &["glibc", "jemalloc", "tcmalloc", "mimalloc", "snmalloc"],
            Self::Rust => &["glibc", "jemalloc", "mimalloc", "snmalloc", "stoolap"],
        }
    }
}

/// One allocator in a race.
pub struct Entrant {
    pub name: String,
    pub is_peer: bool,
    /// The library to preload (empty for glibc), or the Rust binary that has the allocator built in.
    pub file: PathBuf,
}

/// The given builds of Quarry, or else this checkout's; then the chosen peers, or else all.
pub fn assemble(way_in: WayIn, builds: &[PathBuf], chosen: &[String]) -> Result<Vec<Entrant>> {
    let known = way_in.peers();
    for name in chosen {
        ensure!(known.contains(&name.as_str()), "no peer {name:?}; try {}", known.join(","));
    }
    let built = |name: &str, is_peer| -> Result<Entrant> {
        let file = match way_in {
            WayIn::Preload => library(name)?,
            WayIn::Rust => programs_on(name)?,
        };
        Ok(Entrant { name: name.to_owned(), is_peer, file })
    };
    let quarry = builds.is_empty().then(|| built("quarry", false));
    let peers =
        known.iter().filter(|peer| chosen.is_empty() || chosen.iter().any(|name| name == *peer));
    (quarry.into_iter().chain(builds.iter().map(|path| given(path))))
        .chain(peers.map(|name| built(name, true)))
        .collect()
}

fn given(path: &Path) -> Result<Entrant> {
    let file = path.canonicalize().with_context(|| format!("cannot find {}", path.display()))?;
    let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    Ok(Entrant { name, is_peer: false, file })
}

fn programs_on(allocator: &str) -> Result<PathBuf> {
    tools::require(&["g++", "make", "cmake"])?;
    let (binary, target) = (format!("on-{allocator}"), tools::target_dir()?);
    let mut cargo = tools::cargo_build("benches", &target);
    // A user's program does not get the flags of our `.cargo/config.toml`.
    cargo.env("RUSTFLAGS", std::env::var_os("RUSTFLAGS").unwrap_or_default());
    build(&binary, cargo.args(["--package", "quarry-programs", "--bin", &binary]))?;
    Ok(target.join("release").join(binary))
}

fn library(allocator: &str) -> Result<PathBuf> {
    match allocator {
        "quarry" => {
            let target = tools::in_checkout("target");
            build(
                "libquarry.so",
                tools::cargo_build("", &target).args(["--package", "quarry-shim"]),
            )?;
            Ok(target.join("release/libquarry.so"))
        }
        "glibc" => Ok(PathBuf::new()),
        "jemalloc" => installed("libjemalloc.so.2", "libjemalloc2"),
        "tcmalloc" => installed("libtcmalloc_minimal.so.4", "libtcmalloc-minimal4"),
        _ => from_crate(allocator),
    }
}

fn build(what: &str, cargo: &mut Command) -> Result<()> {
    eprintln!("building {what}");
    tools::stdout_of(cargo.arg("--quiet")).map(drop)
}

fn installed(library: &str, package: &str) -> Result<PathBuf> {
    let multiarch = format!("/usr/lib/{}-linux-gnu", std::env::consts::ARCH);
    [&multiarch, "/usr/lib64", "/usr/lib"]
        .iter()
        .map(|directory| Path::new(directory).join(library))
        .find(|path| path.exists())
        .with_context(|| format!("first: apt-get install {package}"))
}

/// The snmalloc crate gives these functions an `sn_` prefix.
const C_API: &str = "malloc free calloc realloc reallocarray memalign valloc pvalloc \
                     aligned_alloc posix_memalign malloc_usable_size";

/// Links the static library that a peer's `-sys` crate builds into one that can be preloaded.
fn from_crate(peer: &str) -> Result<PathBuf> {
    let version = tools::fingerprint(&[&tools::in_checkout("benches/peers/Cargo.toml")])?;
    let target = tools::scratch(&format!("peers-{version:016x}"))?;
    let library = target.join(format!("{peer}.so"));
    if library.exists() {
        return Ok(library);
    }
    tools::require(&["g++"])?;
    // Without these, the peers' fast paths would make calls that their own shared builds inline.
    let flags = "-DNDEBUG -fno-semantic-interposition";
    let mut cargo = tools::cargo_build("benches/peers", &target);
    cargo.env("CFLAGS", flags).env("CXXFLAGS", format!("{flags} -fvisibility-inlines-hidden"));
    build(&format!("{peer}.so"), &mut cargo)?;

    let mut link = Command::new("g++");
    link.args(["-shared", "-pthread", "-Wl,--as-needed,-Bsymbolic-functions,--whole-archive"]);
    link.arg(archive(&target, peer)?).arg("-Wl,--no-whole-archive");
    if peer == "snmalloc" {
        link.args(C_API.split(' ').map(|name| format!("-Wl,--defsym={name}=sn_{name}")));
    }
    tools::stdout_of(link.arg("-o").arg(&library))?;
    Ok(library)
}

fn archive(target: &Path, peer: &str) -> Result<PathBuf> {
    fs::read_dir(target.join("release/build"))?
        .flatten()
        .filter_map(|build| fs::read_dir(build.path().join("out")).ok())
        .flat_map(Iterator::flatten)
        .find(|file| {
            let name = file.file_name().to_string_lossy().into_owned();
            name.starts_with(&format!("lib{peer}")) && name.ends_with(".a")
        })
        .map(|file| file.path())
        .with_context(|| format!("the crate built no static library of {peer}"))
}
