//! Keeps a picture of one replica, for as long as somebody looks at it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use tonic::{Response, Status};

use crate::client::{Connection, Endpoint, Error};
use crate::proto::admin_service_client::AdminServiceClient;
use crate::proto::{ListSessionsRequest, ListSetsRequest, ListSetsResponse, SessionInfo};

const INTERVAL: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Picture {
    /// `None` until it has been asked.
    pub taken: Option<Instant>,
    /// With one, there is nothing else: an old picture would pass for the present.
    pub error: Option<Error>,
    pub sets: ListSetsResponse,
    pub sessions: Vec<SessionInfo>,
}

pub struct Replica {
    pub address: String,
    endpoint: Endpoint,
    connection: Mutex<Option<Connection>>,
    picture: Mutex<Arc<Picture>>,
    looked_at: Notify,
}

async fn in_time<T, E: Into<Error>>(call: impl Future<Output = Result<T, E>>) -> Result<T, Error> {
    timeout(PATIENCE, call).await.map_err(|_| Error::Unreachable("it does not answer".into()))?.map_err(Into::into)
}

async fn answer<T>(call: impl Future<Output = Result<Response<T>, Status>>) -> Result<T, Error> {
    in_time(call).await.map(Response::into_inner)
}

impl Replica {
    pub fn new(address: String, endpoint: Endpoint) -> Self {
        Self { address, endpoint, connection: Mutex::default(), picture: Mutex::default(), looked_at: Notify::new() }
    }

    pub fn picture(&self) -> Arc<Picture> {
        self.looked_at.notify_one();
        self.picture.lock().clone()
    }

    pub async fn follow(self: Arc<Self>) {
        loop {
            self.looked_at.notified().await;
            self.refresh().await;
            sleep(INTERVAL).await;
        }
    }

    pub async fn refresh(&self) {
        let picture = self.ask().await.unwrap_or_else(|error| {
            *self.connection.lock() = None;
            Picture { error: Some(error), ..Picture::default() }
        });
        *self.picture.lock() = Arc::new(Picture { taken: Some(Instant::now()), ..picture });
    }

    async fn client(&self) -> Result<(AdminServiceClient<Channel>, Connection), Error> {
        let known = self.connection.lock().clone();
        let connection = if let Some(known) = known { known } else { in_time(self.endpoint.connect()).await? };
        *self.connection.lock() = Some(connection.clone());
        Ok((AdminServiceClient::new(connection.channel()).max_decoding_message_size(256 << 20), connection))
    }

    async fn ask(&self) -> Result<Picture, Error> {
        let (mut client, connection) = self.client().await?;
        let sets = answer(client.list_sets(connection.request(ListSetsRequest {}))).await?;
        let (mut sessions, mut page_token) = (Vec::new(), String::new());
        loop {
            let request = ListSessionsRequest { page_size: u32::MAX, page_token, ..ListSessionsRequest::default() };
            let page = answer(client.list_sessions(connection.request(request))).await?;
            sessions.extend(page.sessions);
            page_token = page.next_page_token;
            if page_token.is_empty() {
                return Ok(Picture { sets, sessions, ..Picture::default() });
            }
        }
    }

    /// As it is now, with its last changes.
    pub async fn session(&self, vehicle_id: &str) -> Result<Option<SessionInfo>, Error> {
        let (mut client, connection) = self.client().await?;
        let request = ListSessionsRequest { vehicle_id: vehicle_id.to_owned(), ..ListSessionsRequest::default() };
        let page = answer(client.list_sessions(connection.request(request))).await?;
        Ok(page.sessions.into_iter().find(|session| session.vehicle_id == vehicle_id))
    }
}
