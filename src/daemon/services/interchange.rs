//! The vehicles' service.

use std::sync::Arc;

use tonic::{Request, Response, Status, Streaming};

use crate::daemon::context::Context;
use crate::daemon::session::stream::TickStream;
use crate::proto::TickRequest;
use crate::proto::interchange_service_server::InterchangeService;

pub struct Interchange(pub Arc<Context>);

#[tonic::async_trait]
impl InterchangeService for Interchange {
    type TickStream = TickStream;

    async fn tick(&self, request: Request<Streaming<TickRequest>>) -> Result<Response<TickStream>, Status> {
        let (_, mut extensions, requests) = request.into_parts();
        let grant = extensions.remove().ok_or_else(|| Status::internal("the access layer did not see this call"))?;
        Ok(Response::new(TickStream::new(self.0.clone(), grant, requests)))
    }
}
