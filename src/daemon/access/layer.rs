//! The layers that decide who may call which service. A call that they refuse never reaches it, and costs no more
//! than its status.

use std::sync::Arc;

use tonic::service::{Interceptor, InterceptorLayer};
use tonic::{Request, Status};

use super::tokens::{IdPatterns, TokenHash};
use crate::daemon::context::Context;
use crate::daemon::observe::metrics::Refusal;

/// What the connection tells about a caller.
#[derive(Clone, Default)]
pub struct Peer {
    /// On loopback or on a Unix socket.
    pub is_local: bool,
    /// The names in its certificate, if it showed a valid one.
    pub certificate_names: Option<Arc<[String]>>,
}

/// The vehicle ids that a caller may use. Each credential that the daemon asks for must cover the id.
#[derive(Clone, Default)]
pub struct Grant {
    by_certificate: Option<Arc<[String]>>,
    by_token: Option<IdPatterns>,
}

impl Grant {
    pub fn check(&self, id: &str) -> Result<(), Status> {
        if self.by_certificate.as_ref().is_some_and(|names| !names.iter().any(|name| name == id)) {
            return Err(Status::permission_denied(format!("the certificate does not name the vehicle {id:?}")));
        }
        if self.by_token.as_ref().is_some_and(|patterns| !patterns.cover(id)) {
            return Err(Status::permission_denied(format!("the token does not cover the vehicle {id:?}")));
        }
        Ok(())
    }
}

fn peer(request: &Request<()>) -> Peer {
    request.extensions().get().cloned().unwrap_or_default()
}

fn bearer_token(request: &Request<()>) -> Option<TokenHash> {
    let (scheme, token) = request.metadata().get("authorization")?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| TokenHash::of(token.trim().as_bytes()))
}

/// Authenticates a vehicle, and leaves its [`Grant`] in the request.
pub fn vehicles(context: Arc<Context>) -> InterceptorLayer<impl Interceptor + Clone> {
    InterceptorLayer::new(move |mut request: Request<()>| {
        let grant =
            vehicle_grant(&context, &request).inspect_err(|_| context.metrics.refused(Refusal::VehicleCredential))?;
        request.extensions_mut().insert(grant);
        Ok(request)
    })
}

fn vehicle_grant(context: &Context, request: &Request<()>) -> Result<Grant, Status> {
    let credentials = context.credentials.tokens.current();
    let by_certificate = peer(request).certificate_names;
    if context.credentials.tls.current().needs_certificate && by_certificate.is_none() {
        return Err(Status::unauthenticated("a vehicle needs a client certificate here"));
    }
    let by_token = credentials.vehicles.as_ref().map(|tokens| {
        let token =
            bearer_token(request).ok_or_else(|| Status::unauthenticated("a vehicle needs a bearer token here"))?;
        tokens.get(&token).cloned().ok_or_else(|| Status::unauthenticated("the token is not a vehicle's"))
    });
    Ok(Grant { by_certificate, by_token: by_token.transpose()? })
}

pub fn administrators(context: Arc<Context>) -> InterceptorLayer<impl Interceptor + Clone> {
    InterceptorLayer::new(move |request: Request<()>| {
        check_administrator(&context, &request).inspect_err(|_| context.metrics.refused(Refusal::AdminCredential))?;
        Ok(request)
    })
}

fn check_administrator(context: &Context, request: &Request<()>) -> Result<(), Status> {
    let (credentials, peer, token) = (context.credentials.tokens.current(), peer(request), bearer_token(request));
    if credentials.admin.is_some() && token == credentials.admin {
        return Ok(());
    }
    let has_vehicle_token =
        token.zip(credentials.vehicles.as_ref()).is_some_and(|(token, tokens)| tokens.contains_key(&token));
    if has_vehicle_token || peer.certificate_names.is_some() {
        Err(Status::permission_denied("a vehicle's credential is not valid for administration"))
    } else if credentials.admin.is_some() {
        Err(Status::unauthenticated("administration needs the admin token"))
    } else if peer.is_local {
        Ok(())
    } else {
        Err(Status::permission_denied(
            "without `admin_token_file`, administration is for loopback and Unix sockets only",
        ))
    }
}
