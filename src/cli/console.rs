use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, ensure};

use super::print;
use super::server::Credentials;
use crate::console::Console;
use crate::daemon::{DEFAULT_ADDRESS, resolve};

const MAX_REPLICAS: usize = 256;

#[derive(clap::Args)]
pub struct Args {
    /// HOST:PORT or unix:PATH. Give it once for each replica
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_delimiter = ',')]
    server: Vec<String>,
    /// Where the page is served, on loopback
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9465")]
    listen: String,
    #[command(flatten)]
    credentials: Credentials,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    ensure!(args.server.len() <= MAX_REPLICAS, "more than the limit of {MAX_REPLICAS} replicas");
    let distinct = args.server.iter().enumerate().filter(|&(place, address)| !args.server[..place].contains(address));
    let replicas = distinct.map(|(_, address)| Ok((address.clone(), args.credentials.endpoint(address)?)));
    let replicas = replicas.collect::<Result<_>>()?;
    super::block_on(async {
        let console = Console::bind(resolve(&args.listen)?, replicas).await?;
        for (address, error) in console.probe().await {
            writeln!(
                io::stderr(),
                "rid: {address}: {:#}; trying again",
                args.credentials.explain(&address, error.into())
            )?;
        }
        print(format_args!("The console is at {}", console.url()?))?;
        match console.serve().await {}
    })
}
