//! Certificates.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tracing::warn;
use x509_parser::extensions::GeneralName;
use x509_parser::time::ASN1Time;
use x509_parser::x509::X509Version;

use crate::client::cures;

/// Looks for what no client would accept, and gives the Unix time at which the chain expires.
pub fn examine(chain: &str) -> Result<i64> {
    let mut expires_at = i64::MAX;
    for (place, der) in certificates(chain)?.iter().enumerate() {
        let (_, certificate) = x509_parser::parse_x509_certificate(der).context("not an X.509 certificate")?;
        let end = certificate.validity().not_after;
        expires_at = expires_at.min(end.timestamp());
        if place == 0 {
            ensure!(certificate.version() == X509Version::V3, cures::VERSION_1);
            // Its start is not checked, as a vehicle's clock may begin in 1970.
            ensure!(ASN1Time::now() <= end, "it was valid until {end}: {}", cures::EXPIRED);
            // Some clients do accept this one.
            if certificate.is_ca() {
                warn!("`tls_cert` will be refused by rid's own commands and the Rust client: {}", cures::AUTHORITY);
            }
        }
    }
    Ok(expires_at)
}

pub fn server_config(chain: &str, key: &str, client_authorities: Option<&str>) -> Result<ServerConfig> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with no tools beyond Rust's own")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = match client_authorities {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(pem) => {
            let mut roots = RootCertStore::empty();
            certificates(pem).context("`tls_client_ca`")?.into_iter().try_for_each(|authority| roots.add(authority))?;
            // Health checks and administrators have no vehicle's certificate. The access layer turns away a vehicle
            // without one, and can say why.
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .allow_unauthenticated()
                .build()?
        }
    };
    ensure!(!cures::is_encrypted(key), "`tls_key`: {}", cures::ENCRYPTED);
    // The parser's own error may quote the key.
    let key =
        PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(|_| anyhow!("`tls_key` holds no PEM private key"))?;
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_single_cert(certificates(chain).context("`tls_cert`")?, key)
        .context("`tls_cert` and `tls_key` do not make a pair")?;
    config.alpn_protocols = vec![b"h2".to_vec()];
    // A resumed TLS session would skip the check that the vehicle's certificate is still valid.
    config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(config)
}

fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>> {
    let certificates: Vec<_> = CertificateDer::pem_slice_iter(pem.as_bytes())
        .collect::<Result<_, _>>()
        .map_err(|_| anyhow!("malformed PEM"))?;
    ensure!(!certificates.is_empty(), "no PEM certificate found");
    Ok(certificates)
}

/// The vehicle ids that a verified certificate names: its common name, and its DNS and URI alternative names.
pub fn names(certificate: &CertificateDer<'_>) -> Arc<[String]> {
    let Ok((_, certificate)) = x509_parser::parse_x509_certificate(certificate) else { return Arc::default() };
    let common = certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    let extension = certificate.subject_alternative_name().ok().flatten();
    let alternative =
        extension.iter().flat_map(|extension| &extension.value.general_names).filter_map(|name| match name {
            GeneralName::DNSName(name) | GeneralName::URI(name) => Some(*name),
            _ => None,
        });
    common.chain(alternative).map(str::to_owned).collect()
}
