//! The certificates and tokens in force. A rotation that does not load leaves the old ones in force.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use arc_swap::{ArcSwap, Guard};
use parking_lot::Mutex;
use rustls::ServerConfig;
use tracing::{error, info};

use super::tls;
use super::tokens::{self, IdPatterns, TokenHash};
use crate::daemon::observe::metrics::Metrics;
use crate::daemon::settings::Settings;
use crate::policy::text;

const MAX_FILE_BYTES: u64 = 16 << 20;

pub struct Credentials {
    pub tls: Option<Arc<ServerConfig>>,
    pub needs_certificate: bool,
    pub vehicle_tokens: Option<HashMap<TokenHash, IdPatterns>>,
    pub admin_token: Option<TokenHash>,
}

/// The text of the certificate chain, the key, the clients' authorities, the vehicles' tokens and the admin token.
type Files = Result<[Option<String>; 5], String>;

pub struct CredentialStore {
    paths: [Option<PathBuf>; 5],
    current: ArcSwap<Credentials>,
    /// What the last look saw, and whether it has been acted on.
    seen: Mutex<(Files, bool)>,
    metrics: Arc<Metrics>,
}

impl CredentialStore {
    pub fn load(settings: &Settings, metrics: Arc<Metrics>) -> Result<Self> {
        let Settings { tls_cert, tls_key, tls_client_ca, tokens_file, admin_token_file, .. } = settings;
        let paths = [tls_cert, tls_key, tls_client_ca, tokens_file, admin_token_file].map(Clone::clone);
        let files = read(&paths);
        Ok(Self { current: ArcSwap::from_pointee(parse(&files)?), paths, seen: Mutex::new((files, true)), metrics })
    }

    pub fn current(&self) -> Guard<Arc<Credentials>> {
        self.current.load()
    }

    /// Acts on files that two looks found the same: a rotation writes several, and half a token file is valid too.
    pub fn refresh(&self) {
        let files = read(&self.paths);
        let mut seen = self.seen.lock();
        if seen.0 != files {
            *seen = (files, false);
        } else if !std::mem::replace(&mut seen.1, true) {
            match parse(&files) {
                Ok(credentials) => {
                    self.current.store(Arc::new(credentials));
                    self.metrics.credential_reloads.success.inc();
                    info!("credentials reloaded");
                }
                Err(cause) => {
                    self.metrics.credential_reloads.failure.inc();
                    error!("credentials refused; the previous ones stay in force: {cause:#}");
                }
            }
        }
    }
}

fn read(paths: &[Option<PathBuf>; 5]) -> Files {
    let mut texts = [const { None }; 5];
    for (text, path) in texts.iter_mut().zip(paths) {
        let Some(path) = path else { continue };
        let bytes = text::read_limited(path, MAX_FILE_BYTES).map_err(|error| format!("{}: {error}", path.display()))?;
        *text = Some(text::normalise(&text::decode(&bytes)));
    }
    Ok(texts)
}

fn parse(files: &Files) -> Result<Credentials> {
    let [chain, key, authorities, vehicle_tokens, admin_token] = files.as_ref().map_err(|error| anyhow!("{error}"))?;
    let pair = chain.as_ref().zip(key.as_ref());
    let tls = pair.map(|(chain, key)| tls::server_config(chain, key, authorities.as_deref())).transpose()?;
    let vehicle_tokens = vehicle_tokens.as_deref().map(tokens::parse).transpose().context("`tokens_file`")?;
    let admin_token = admin_token.as_ref().map(|token| TokenHash::of_new(token.trim()));
    let admin_token = admin_token.transpose().context("`admin_token_file`")?;
    let shared = admin_token.zip(vehicle_tokens.as_ref()).is_some_and(|(admin, tokens)| tokens.contains_key(&admin));
    ensure!(!shared, "the admin token is also a vehicle's token");
    Ok(Credentials { tls: tls.map(Arc::new), needs_certificate: authorities.is_some(), vehicle_tokens, admin_token })
}
