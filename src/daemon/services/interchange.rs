//! The vehicles' services.

use std::sync::Arc;

use tonic::{Request, Response, Status, Streaming};

use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::session::batch::{self, BatchStream};
use crate::daemon::session::stream::TickStream;
use crate::proto::batch_service_server::BatchService;
use crate::proto::interchange_service_server::InterchangeService;
use crate::proto::{TickBatchRequest, TickRequest};

pub struct Interchange(pub Arc<Context>);

fn granted<T>(request: Request<T>) -> Result<(Grant, T), Status> {
    let (_, mut extensions, requests) = request.into_parts();
    Ok((extensions.remove().ok_or_else(|| Status::internal("the access layer did not see this call"))?, requests))
}

#[tonic::async_trait]
impl InterchangeService for Interchange {
    type TickStream = TickStream;

    async fn tick(&self, request: Request<Streaming<TickRequest>>) -> Result<Response<TickStream>, Status> {
        let (grant, requests) = granted(request)?;
        Ok(Response::new(TickStream::new(self.0.clone(), grant, requests)))
    }
}

#[tonic::async_trait]
impl BatchService for Interchange {
    type TickBatchStream = BatchStream;

    async fn tick_batch(&self, request: Request<Streaming<TickBatchRequest>>) -> Result<Response<BatchStream>, Status> {
        let (grant, requests) = granted(request)?;
        batch::serve(self.0.clone(), grant, requests).map(Response::new)
    }
}
