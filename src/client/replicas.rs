//! A name with several addresses stands for a replica at each.

use std::net::SocketAddr;
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::net::lookup_host;
use tokio::time::timeout;

use super::endpoint::Endpoint;

pub(super) const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);
/// Of one name. Each vehicle takes its own few of a larger fleet of replicas.
const MAX_ADDRESSES: usize = 8;

/// The endpoints that were given, each with the replicas that it was last known to stand for.
#[derive(Clone)]
pub(super) struct Replicas {
    given: Vec<(Endpoint, Vec<SocketAddr>)>,
    vehicle_id: String,
}

/// A host with an address of each family is one replica, so only the family with more addresses counts. The order is
/// the vehicle's own, and is the same whatever order the name server has. Empty for a name of one replica.
fn choose(found: impl Iterator<Item = SocketAddr>, vehicle_id: &str) -> Vec<SocketAddr> {
    let mut found: Vec<_> = found.collect();
    found.sort_by_cached_key(|address| Sha256::digest(format!("{vehicle_id} {}", address.ip())));
    found.dedup();
    let (four, six): (Vec<_>, Vec<_>) = found.into_iter().partition(SocketAddr::is_ipv4);
    let mut chosen = if six.len() > four.len() { six } else { four };
    chosen.truncate(if chosen.len() > 1 { MAX_ADDRESSES } else { 0 });
    chosen
}

impl Replicas {
    pub fn new(endpoints: Vec<Endpoint>, vehicle_id: &str) -> Self {
        Self { given: endpoints.into_iter().map(|it| (it, Vec::new())).collect(), vehicle_id: vehicle_id.to_owned() }
    }

    pub fn has_names(&self) -> bool {
        self.given.iter().any(|(endpoint, _)| endpoint.name().is_some())
    }

    /// A name that cannot be looked up keeps the addresses that it had.
    pub async fn look_up(&mut self) {
        for (endpoint, addresses) in &mut self.given {
            let Some(name) = endpoint.name() else { continue };
            if let Ok(Ok(found)) = timeout(LOOKUP_TIMEOUT, lookup_host(name)).await {
                *addresses = choose(found, &self.vehicle_id);
            }
        }
    }

    pub fn endpoints(&self) -> Vec<Endpoint> {
        let each = |(endpoint, addresses): &(Endpoint, Vec<SocketAddr>)| match addresses[..] {
            [] => vec![endpoint.clone()],
            _ => addresses.iter().map(|&address| endpoint.at(address)).collect(),
        };
        self.given.iter().flat_map(each).collect()
    }
}
