//! The administrators' service.

use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use prost::Message;
use tonic::{Request, Response, Status};

use crate::daemon::context::Context;
use crate::daemon::net::called::Called;
use crate::daemon::net::turn::Pace;
use crate::daemon::sets::reloader::Reloader;
use crate::proto::admin_service_server::AdminService;
use crate::proto::{
    ListSessionsRequest, ListSessionsResponse, ListSetsRequest, ListSetsResponse, ReloadRequest, ReloadResponse,
    ResetGroupRequest, ResetGroupResponse, WatchModeChangesRequest, WatchModeChangesResponse,
};

const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;
/// Well under the 4 MiB that stock clients accept.
const MAX_PAGE_BYTES: usize = 1 << 20;

type Answer<T> = Result<Response<T>, Status>;

pub struct Admin {
    pub context: Arc<Context>,
    pub reloader: Arc<Reloader>,
}

#[tonic::async_trait]
impl AdminService for Admin {
    type WatchModeChangesStream = BoxStream<'static, Result<WatchModeChangesResponse, Status>>;

    async fn list_sets(&self, _: Request<ListSetsRequest>) -> Answer<ListSetsResponse> {
        Ok(Response::new(self.context.registry.describe()))
    }

    async fn list_sessions(&self, request: Request<ListSessionsRequest>) -> Answer<ListSessionsResponse> {
        let ListSessionsRequest { page_size, page_token, vehicle_id } = request.into_inner();
        if !vehicle_id.is_empty() {
            let sessions =
                self.context.roster.find(&vehicle_id).iter().map(|seat| seat.describe_with_changes()).collect();
            return Ok(Response::new(ListSessionsResponse { sessions, next_page_token: String::new() }));
        }
        let size = if page_size == 0 { DEFAULT_PAGE } else { MAX_PAGE.min(page_size as usize) };
        let seats = self.context.roster.after(&page_token, size + 1);
        let (mut sessions, mut bytes, mut pace) = (Vec::new(), 0, Pace::new());
        for seat in seats.iter().take(size) {
            let session = seat.describe();
            bytes += session.encoded_len();
            sessions.push(session);
            if bytes > MAX_PAGE_BYTES {
                break;
            }
            pace.proceed().await;
        }
        let last = sessions.last().filter(|_| sessions.len() < seats.len());
        let next_page_token = last.map(|session| session.vehicle_id.clone()).unwrap_or_default();
        Ok(Response::new(ListSessionsResponse { sessions, next_page_token }))
    }

    async fn watch_mode_changes(
        &self,
        request: Request<WatchModeChangesRequest>,
    ) -> Answer<Self::WatchModeChangesStream> {
        let events = self.context.mode_changes.watch(request.into_inner().vehicle_id)?;
        let responses = events
            .map(|event| Ok(WatchModeChangesResponse { event: Some(event) }))
            .take_until(self.context.drain.token().cancelled_owned())
            .chain(stream::iter([Err(Status::unavailable("the daemon is stopping"))]));
        Ok(Response::new(responses.boxed()))
    }

    async fn reload(&self, request: Request<ReloadRequest>) -> Answer<ReloadResponse> {
        // It waits for proofs, which can take longer than a connection may stay silent.
        request.extensions().get().into_iter().for_each(Called::note);
        self.reloader.reload().await;
        let ListSetsResponse { sets, errors } = self.context.registry.describe();
        Ok(Response::new(ReloadResponse { sets, errors }))
    }

    async fn reset_group(&self, request: Request<ResetGroupRequest>) -> Answer<ResetGroupResponse> {
        let ResetGroupRequest { vehicle_id, group, force } = request.into_inner();
        let seat = self.context.roster.find(&vehicle_id);
        let seat = seat.ok_or_else(|| Status::not_found("that vehicle has no session on this replica"))?;
        seat.reset_group(&group, force)?;
        Ok(Response::new(ResetGroupResponse {}))
    }
}
