//! The gRPC services, each behind its access layer.

use std::sync::Arc;

use anyhow::Result;
use tonic::service::{LayerExt, Routes};

use super::admin::Admin;
use super::health::Health;
use super::interchange::Interchange;
use crate::daemon::access::anonymous::AnonymousCalls;
use crate::daemon::access::layer as access;
use crate::daemon::context::Context;
use crate::daemon::sets::reloader::Reloader;
use crate::proto::admin_service_server::AdminServiceServer;
use crate::proto::interchange_service_server::InterchangeServiceServer;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/services.bin"));
/// Requests to the services other than `Tick` hold a name or two.
const MAX_SMALL_REQUEST_BYTES: usize = 4096;

pub fn all(context: &Arc<Context>, reloader: Arc<Reloader>, health: &Health) -> Result<Routes> {
    let interchange = InterchangeServiceServer::new(Interchange(context.clone()))
        .max_decoding_message_size(context.settings.max_message_bytes);
    let admin = AdminServiceServer::new(Admin { context: context.clone(), reloader })
        .max_decoding_message_size(MAX_SMALL_REQUEST_BYTES);
    let health = health.service();
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let anonymous = AnonymousCalls::default();
    let routes = Routes::new(access::vehicles(context.clone()).named_layer(interchange))
        .add_service(access::administrators(context.clone()).named_layer(admin))
        .add_service(anonymous.named_layer(health.max_decoding_message_size(MAX_SMALL_REQUEST_BYTES)))
        .add_service(anonymous.named_layer(reflection().build_v1()?.max_decoding_message_size(MAX_SMALL_REQUEST_BYTES)))
        .add_service(
            anonymous.named_layer(reflection().build_v1alpha()?.max_decoding_message_size(MAX_SMALL_REQUEST_BYTES)),
        );
    Ok(routes.prepare())
}
