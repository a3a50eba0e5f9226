//! The certificates and tokens in force. A rotation that does not load leaves the old ones of its kind in force, so
//! that a bad certificate cannot keep a token from being revoked.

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

pub struct Tls {
    pub config: Option<Arc<ServerConfig>>,
    pub needs_certificate: bool,
    expires_at: f64,
}

pub struct Tokens {
    pub vehicles: Option<HashMap<TokenHash, IdPatterns>>,
    pub admin: Option<TokenHash>,
}

pub struct CredentialStore {
    pub tls: Rotating<Tls, 3>,
    pub tokens: Rotating<Tokens, 2>,
    metrics: Arc<Metrics>,
}

impl CredentialStore {
    pub fn load(settings: &Settings, metrics: Arc<Metrics>) -> Result<Self> {
        let Settings { tls_cert, tls_key, tls_client_ca, tokens_file, admin_token_file, .. } = settings;
        let tls = Rotating::load([tls_cert, tls_key, tls_client_ca], parse_tls)?;
        metrics.certificate_expiry.set(tls.current().expires_at);
        Ok(Self { tls, tokens: Rotating::load([tokens_file, admin_token_file], parse_tokens)?, metrics })
    }

    pub fn refresh(&self) {
        let failing = [self.tokens.refresh(&self.metrics), self.tls.refresh(&self.metrics)];
        self.metrics.credential_errors.set(failing.into_iter().map(i64::from).sum());
        self.metrics.certificate_expiry.set(self.tls.current().expires_at);
    }
}

type Texts<const N: usize> = [Option<String>; N];

/// What some files that belong together make.
pub struct Rotating<T, const N: usize> {
    paths: [Option<PathBuf>; N],
    parse: fn(&Texts<N>) -> Result<T>,
    current: ArcSwap<T>,
    seen: Mutex<Seen<N>>,
}

struct Seen<const N: usize> {
    files: Result<Texts<N>, String>,
    is_acted_on: bool,
    is_failing: bool,
}

impl<T, const N: usize> Rotating<T, N> {
    fn load(paths: [&Option<PathBuf>; N], parse: fn(&Texts<N>) -> Result<T>) -> Result<Self> {
        let paths = paths.map(Clone::clone);
        let files = read(&paths).map_err(|error| anyhow!(error))?;
        let current = ArcSwap::from_pointee(parse(&files)?);
        Ok(Self {
            paths,
            parse,
            current,
            seen: Mutex::new(Seen { files: Ok(files), is_acted_on: true, is_failing: false }),
        })
    }

    pub fn current(&self) -> Guard<Arc<T>> {
        self.current.load()
    }

    /// Acts on files that two looks found the same: a rotation writes several, and half a token file is valid too.
    /// True while they are not in force.
    fn refresh(&self, metrics: &Metrics) -> bool {
        let (files, mut seen) = (read(&self.paths), self.seen.lock());
        if seen.files != files {
            (seen.files, seen.is_acted_on) = (files, false);
        } else if !std::mem::replace(&mut seen.is_acted_on, true) {
            let parsed = files.map_err(|error| anyhow!(error)).and_then(|files| (self.parse)(&files));
            seen.is_failing = parsed.is_err();
            match parsed {
                Ok(credentials) => {
                    self.current.store(Arc::new(credentials));
                    metrics.credential_reloads.success.inc();
                    info!("credentials reloaded");
                }
                Err(cause) => {
                    metrics.credential_reloads.failure.inc();
                    error!("credentials refused; the previous ones stay in force: {cause:#}");
                }
            }
        }
        seen.is_failing
    }
}

fn read<const N: usize>(paths: &[Option<PathBuf>; N]) -> Result<Texts<N>, String> {
    let mut texts = [const { None }; N];
    for (text, path) in texts.iter_mut().zip(paths) {
        let Some(path) = path else { continue };
        let bytes = text::read_limited(path, MAX_FILE_BYTES).map_err(|error| format!("{}: {error}", path.display()))?;
        *text = Some(text::normalise(&text::decode(&bytes)));
    }
    Ok(texts)
}

fn parse_tls([chain, key, authorities]: &Texts<3>) -> Result<Tls> {
    let Some((chain, key)) = chain.as_ref().zip(key.as_ref()) else {
        return Ok(Tls { config: None, needs_certificate: false, expires_at: f64::INFINITY });
    };
    let expires_at = tls::examine(chain).context("`tls_cert`")? as f64;
    let config = Some(Arc::new(tls::server_config(chain, key, authorities.as_deref())?));
    Ok(Tls { config, needs_certificate: authorities.is_some(), expires_at })
}

fn parse_tokens([vehicles, admin]: &Texts<2>) -> Result<Tokens> {
    let vehicles = vehicles.as_deref().map(tokens::parse).transpose().context("`tokens_file`")?;
    let admin =
        admin.as_ref().map(|token| TokenHash::of_new(token.trim())).transpose().context("`admin_token_file`")?;
    let is_shared = admin.zip(vehicles.as_ref()).is_some_and(|(admin, tokens)| tokens.contains_key(&admin));
    ensure!(!is_shared, "the admin token is also a vehicle's token");
    Ok(Tokens { vehicles, admin })
}
