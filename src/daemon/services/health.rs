//! The standard gRPC health service.

use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::proto::{admin_service_server, interchange_service_server};

#[derive(Default)]
pub struct Health(HealthReporter);

impl Health {
    pub fn service(&self) -> HealthServer<HealthService> {
        HealthServer::new(HealthService::from_health_reporter(self.0.clone()))
    }

    pub async fn report(&self, is_serving: bool) {
        let status = if is_serving { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", interchange_service_server::SERVICE_NAME, admin_service_server::SERVICE_NAME] {
            self.0.set_service_status(service, status).await;
        }
    }
}
