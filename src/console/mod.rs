//! `rid console`: a page on loopback that shows what the admin API knows. It only reads.

pub mod json;
mod replica;
mod view;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;
use http::header::HeaderValue;
use http::{Method, Request, Response, StatusCode};
use hyper::body::Incoming;
use tokio::net::TcpListener;

use self::replica::Replica;
use crate::client::{Endpoint, Error};
use crate::pages;

const FILES: [(&str, &str, &str); 3] = [
    ("/", "text/html; charset=utf-8", include_str!("page.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("page.css")),
    ("/page.js", "text/javascript; charset=utf-8", include_str!("page.js")),
];
const HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

pub(crate) struct Console {
    listener: TcpListener,
    replicas: Arc<[Arc<Replica>]>,
}

impl Console {
    /// Each replica comes with the name under which it is shown.
    pub async fn bind(address: SocketAddr, replicas: Vec<(String, Endpoint)>) -> Result<Self> {
        ensure!(
            address.ip().to_canonical().is_loopback(),
            "the console has no login, so it listens on loopback only, not on {address}; reach it through an SSH tunnel"
        );
        let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
        Ok(Self {
            listener,
            replicas: replicas.into_iter().map(|(name, it)| Arc::new(Replica::new(name, it))).collect(),
        })
    }

    pub fn url(&self) -> Result<String> {
        Ok(format!("http://{}/", self.listener.local_addr()?))
    }

    /// Asks each replica once, and gives those that did not answer.
    pub async fn probe(&self) -> Vec<(String, Error)> {
        join_all(self.replicas.iter().map(|replica| replica.refresh())).await;
        self.replicas.iter().filter_map(|it| Some((it.address.clone(), it.picture().error.clone()?))).collect()
    }

    pub async fn serve(self) -> Infallible {
        self.replicas.iter().for_each(|replica| drop(tokio::spawn(replica.clone().follow())));
        pages::serve(self.listener, move |request| answer(self.replicas.clone(), request)).await
    }
}

/// A foreign page that points its own name at loopback still sends that name. Any port will do, for a tunnel.
fn is_own(request: &Request<Incoming>) -> bool {
    let text = |name| request.headers().get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
    let host = text("host").unwrap_or_default();
    let is_loopback = host.parse::<http::uri::Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback())
    });
    // A link to the page may stand anywhere, and the page itself holds no data.
    let is_foreign =
        request.uri().path() != "/" && text("sec-fetch-site").is_some_and(|it| !["same-origin", "none"].contains(&it));
    is_loopback && !is_foreign && text("origin").is_none_or(|origin| origin.strip_prefix("http://") == Some(host))
}

async fn answer(replicas: Arc<[Arc<Replica>]>, request: Request<Incoming>) -> Response<String> {
    let query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).into_owned().collect();
    let refusal = |status, words: &str| (status, "text/plain; charset=utf-8", format!("{words}\n"));
    let (status, kind, body) = match request.uri().path() {
        _ if !is_own(&request) => refusal(StatusCode::FORBIDDEN, "the console answers only its own page, on loopback"),
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            refusal(StatusCode::METHOD_NOT_ALLOWED, "it only reads")
        }
        "/fleet.json" => (StatusCode::OK, "application/json", view::fleet(&replicas, &query).to_string()),
        "/vehicle.json" => (StatusCode::OK, "application/json", view::vehicle(&replicas, &query).await.to_string()),
        path => match FILES.iter().find(|(name, ..)| *name == path) {
            Some(&(_, kind, content)) => (StatusCode::OK, kind, content.to_owned()),
            None => refusal(StatusCode::NOT_FOUND, "try /"),
        },
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    for (name, value) in HEADERS.into_iter().chain([("content-type", kind)]) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
