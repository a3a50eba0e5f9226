//! The flags of every subcommand that calls a daemon.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::diagnosis::{self, Protocol};
use crate::client::Endpoint;
use crate::policy::text;

#[derive(clap::Args)]
#[command(next_help_heading = "Credentials for the daemon")]
pub struct Credentials {
    /// Use TLS, trusting the authorities in this PEM file
    #[arg(long, value_name = "FILE", global = true)]
    tls_ca: Option<PathBuf>,
    /// The client certificate, for mutual TLS
    #[arg(long, value_name = "FILE", global = true, requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The client certificate's key
    #[arg(long, value_name = "FILE", global = true, requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// The name in the daemon's certificate, if it is not the address's host
    #[arg(long, value_name = "NAME", global = true)]
    tls_server_name: Option<String>,
    /// A file that holds the bearer token
    #[arg(long, value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
}

impl Credentials {
    /// Adds the cause and the cure to an error from calling `address`.
    pub fn explain(&self, address: &str, error: anyhow::Error) -> anyhow::Error {
        let uses_tls = self.endpoint(address).is_ok_and(|endpoint| endpoint.uses_tls());
        diagnosis::explained(error, address, if uses_tls { Protocol::GrpcOverTls } else { Protocol::Grpc })
    }

    pub fn endpoint(&self, address: &str) -> Result<Endpoint> {
        let mut endpoint = Endpoint::new(address);
        if let Some(path) = &self.tls_ca {
            endpoint = endpoint.tls_ca(path);
        }
        if let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) {
            endpoint = endpoint.tls_identity(certificate, key);
        }
        if let Some(name) = &self.tls_server_name {
            endpoint = endpoint.tls_server_name(name);
        }
        if let Some(path) = &self.token_file {
            let bytes = text::read_limited(path, 4096).with_context(|| path.display().to_string())?;
            endpoint = endpoint.token(text::decode(&bytes));
        }
        Ok(endpoint)
    }
}

/// A start for vehicle ids that no other run shares, such as `sim-3fa1c2d9`.
pub fn unique_prefix(kind: &str) -> String {
    format!("{kind}-{:08x}", rand::random::<u32>())
}
