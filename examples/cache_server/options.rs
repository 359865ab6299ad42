//! The command line.

use lexopt::prelude::*;

const USAGE: &str = "\
usage: cache_server [--listen ADDR] [--threads N] [--max-connections N]

  --listen ADDR        address and port to listen on (default 127.0.0.1:11211)
  --threads N          worker threads (default 4)
  --max-connections N  clients served at once (default 1024)

Cap the memory with QUARRY_CONF=limit:64M; the server then evicts items to stay under it.";

pub struct Options {
    pub listen: String,
    pub threads: usize,
    pub max_connections: usize,
}

impl Options {
    pub fn from_arguments() -> Result<Self, lexopt::Error> {
        let listen = "127.0.0.1:11211".to_owned();
        let mut options = Self { listen, threads: 4, max_connections: 1024 };
        let mut parser = lexopt::Parser::from_env();
        while let Some(argument) = parser.next()? {
            match argument {
                Long("listen") => options.listen = parser.value()?.string()?,
                Long("threads") => options.threads = count(&mut parser, "--threads", 1024)?,
                Long("max-connections") => {
                    options.max_connections = count(&mut parser, "--max-connections", 1 << 20)?;
                }
                Short('h') | Long("help") => {
                    println!("{USAGE}");
                    std::process::exit(0);
                }
                _ => return Err(format!("{}\n{USAGE}", argument.unexpected()).into()),
            }
        }
        Ok(options)
    }
}

fn count(parser: &mut lexopt::Parser, name: &str, most: usize) -> Result<usize, lexopt::Error> {
    let text = parser.value()?.string()?;
    let count = text.parse().ok().filter(|count| (1..=most).contains(count));
    count.ok_or_else(|| format!("{name} takes a number from 1 to {most}, not {text:?}").into())
}
