//! The gRPC services.

mod admin;
pub mod health;
mod interchange;
pub mod routes;
