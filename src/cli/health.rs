use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpStream};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::diagnosis::{Protocol, explained};
use crate::daemon::{Settings, resolve};

const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args, Serialize)]
pub struct Args {
    /// The daemon's metrics address [default: as `rid serve` would take it]
    #[arg(long, value_name = "ADDR")]
    metrics_listen: Option<String>,
    /// The daemon's file of settings
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    config: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let mut address = resolve(&Settings::layered(args.config.as_deref(), args)?.metrics_listen)?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let mut status_line = *b"HTTP/1.x xxx";
    let asked = TcpStream::connect_timeout(&address, TIMEOUT).and_then(|mut stream| {
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.write_all(b"GET /readyz HTTP/1.0\r\n\r\n")?;
        stream.read_exact(&mut status_line)
    });
    let asked =
        asked.and_then(|()| status_line.starts_with(b"HTTP/").then_some(()).ok_or(ErrorKind::InvalidData.into()));
    asked
        .context(format!("no answer from {address}"))
        .map_err(|error| explained(error, &address.to_string(), Protocol::Http))?;
    ensure!(status_line.ends_with(b" 200"), "not ready: {}", status_line.escape_ascii());
    super::print("ready")?;
    Ok(ExitCode::SUCCESS)
}
